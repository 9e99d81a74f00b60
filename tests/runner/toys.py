"""A small study, a sound solver, and solvers with one fault each."""

import ctypes
import os
import signal
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numba
import numpy as np

from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.penalties import Linear
from gaugebench.problems.problem import Problem
from gaugebench.runner.plan import Budget, Case, Study
from gaugebench.solvers import registry
from gaugebench.solvers.base import Solver, Step

kept = []


@dataclass(frozen=True)
class Descent(Solver):
    """Proximal gradient, which commits its ``fault`` at the fifth step, after the warm-up."""

    name = "descent"
    damping: float = 1.0
    fault: str = ""

    def unsupported(self, problem):
        return "it is not in the mood" if self.fault == "refuses" else None

    def iterate(self, problem, x0):
        x, step = x0, self.damping / problem.loss.lipschitz
        for k in range(10**9):
            v = x - step * problem.loss.gradient(x)
            x = np.sign(v) * np.maximum(np.abs(v) - step * problem.penalty.weight, 0)
            if k == 4 and self.fault:
                yield from globals()[self.fault](problem, x) or ()
            yield x


def raises(problem, x):
    raise ZeroDivisionError("on purpose")


def exits(problem, x):
    sys.exit(3)


def vanishes(problem, x):
    print("goodbye", flush=True)
    os._exit(7)


def segfaults(problem, x):
    ctypes.string_at(0)


def hangs(problem, x):
    """Holds the interpreter, as compiled code does."""
    if marker := os.environ.get("TOY_MARKER"):
        Path(marker).write_text(f"{os.getpid()} {time.time()}")
    ctypes.PyDLL(None).sleep(60)


def idles(problem, x):
    while True:
        time.sleep(0.01)
        yield Step(x, n_iter=0)


def dawdles(problem, x):
    while True:
        time.sleep(0.01)
        yield x


def hoards(problem, x):
    hoard = np.ones(100_000_000)
    time.sleep(60)
    return hoard


def leaks(problem, x):
    kept.append(np.ones(30_000_000))


def borrows(problem, x):
    """Fits in the limit, unless a leak has come before."""
    loan = np.ones(30_000_000)
    time.sleep(0.4)
    del loan


def naps(problem, x):
    """Stops the process once, until the test lets it go on."""
    if not (marker := Path(os.environ["TOY_MARKER"])).exists():
        marker.write_text(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGSTOP)


def yields_nan(problem, x):
    while True:
        yield x * np.nan


def yields_wrong_shape(problem, x):
    while True:
        yield x[1:]


def writes(problem, x):
    problem.loss.targets[:] = 0


def overwrites(problem, x):
    problem.loss.operator.matrix.base[:] *= 2


def replaces(problem, x):
    problem.loss.scale = 1e-9


def chatters(problem, x):
    os.write(1, b"\x00noise" * 100_000)
    assert sys.stdin.read() == ""


def gambles(problem, x):
    x += np.random.standard_normal(x.shape)  # noqa: NPY002


def compiles(problem, x):
    """Holds numba's compiler lock, as a long compilation does."""
    with numba.core.compiler_lock.global_compiler_lock:
        time.sleep(2)


def lasso(rng, n=8):
    return Problem(LeastSquares(rng.normal(size=(20, n)), rng.normal(size=20)), Linear(0.5))


class Toy(Study):
    """A lasso of each size. Solvers are named by their options, as in ``"[fault=raises]"``."""

    def __init__(self, solvers=("[]",), sizes=(8,), trials=1, name="toy", **budget):
        self.name = name
        self._plan = solvers, sizes, trials, Budget(**budget)

    def __getstate__(self):
        """Like an experiment, it has no state that runs depend on."""
        return {"name": self.name}

    def cases(self, scale):
        solvers, sizes, trials, budget = self._plan
        factor = 1 if scale == "standard" else 2
        return [Case(f"n={n}", solvers, {"n": factor * n}, trials, budget) for n in sizes]

    def solver(self, spec):
        if spec.startswith("["):
            return Descent(**registry.parse("descent" + spec)[1])
        return super().solver(spec)

    def run(self, case, rng, solve):
        problem = lasso(rng, case["n"])
        time.sleep(float(os.environ.get("TOY_PAUSE", 0)))
        result = solve(problem)
        return {"nonzeros": np.count_nonzero(result.x), "x": result.x, "b": problem.loss.targets}
