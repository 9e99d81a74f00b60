"""Measuring tools shared by the benchmarks."""

import os
from collections.abc import Callable
from time import perf_counter
from typing import TypeVar

T = TypeVar("T")


def sized(full: T, smoke: T) -> T:
    """Pick a size. With GAUGEBENCH_BENCHMARK_SMOKE set, a run only shows that benchmarks work."""
    return smoke if os.environ.get("GAUGEBENCH_BENCHMARK_SMOKE") else full


def timed(task: Callable[[], T]) -> tuple[T, float]:
    """Return one call's result and its seconds."""
    start = perf_counter()
    return task(), perf_counter() - start


def seconds(task: Callable[[], object]) -> float:
    """Time one call."""
    return timed(task)[1]


def ratio(top: Callable[[], object], bottom: Callable[[], object], rounds: int = 5) -> float:
    """Divide two warm tasks' best times. They take turns, so that both meet the same machine."""
    times = [(seconds(top), seconds(bottom)) for _ in range(sized(rounds, 1))]
    return min(first for first, _ in times) / min(second for _, second in times)
