"""Ctrl-C in the middle of compiled code."""

import ctypes
import signal
from dataclasses import dataclass

import numba
import numpy as np
import pytest

import gaugebench as gb
from gaugebench.numerics import deadline

press_ctrl_c = ctypes.PYFUNCTYPE(None)(("PyErr_SetInterrupt", ctypes.pythonapi))


@numba.njit
def interrupted(x):
    press_ctrl_c()
    return x, 1


@dataclass(frozen=True)
class Compiled(gb.Solver):
    name = "compiled"

    def iterate(self, problem, x0):
        yield interrupted(x0 + 1)[0]
        pytest.fail("the solver was resumed")


@pytest.fixture
def usual_handler():
    """A process that was started in the background ignores Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield signal.default_int_handler
    signal.signal(signal.SIGINT, before)


def test_it_is_a_keyboard_interrupt_and_leaves_nothing_behind(usual_handler):
    problem = gb.Problem(gb.SquaredDistance(np.arange(3.0)), gb.Linear(1))
    with pytest.raises(KeyboardInterrupt):
        gb.solve(problem, Compiled())
    assert signal.getsignal(signal.SIGINT) is usual_handler
    assert gb.solve(problem, "ista").status == "converged"


def test_highs_does_not_swallow_it(usual_handler, monkeypatch):
    needs_check, looks = deadline.needs_check, []

    def pressed_in_the_callback():
        looks.append(press_ctrl_c())
        return needs_check()

    monkeypatch.setattr(deadline, "needs_check", pressed_in_the_callback)
    y = np.random.default_rng(0).standard_normal(6_000)
    windows = gb.Groups([range(first, first + 10) for first in range(0, 5_991, 5)], norm=np.inf)
    with pytest.raises(KeyboardInterrupt):
        gb.solve(gb.Problem(gb.SquaredDistance(y), gb.Ball(1), windows), "gpm[norm=inf]")
    assert 1 <= len(looks) <= 3
