"""What a new process pays: the import, and a first small Lasso with the kernels cached on disk."""

import os
import subprocess
import sys
import tempfile
from importlib.util import find_spec

from .measure import seconds, sized

_DATA = """
import numpy as np
rng = np.random.default_rng(0)
A, b = rng.standard_normal((50, 100)), rng.standard_normal(50)
weight = 0.1 * np.abs(A.T @ b).max()
"""
_OURS = f"""{_DATA}
import gaugebench as gb
assert gb.solve(gb.Problem(gb.LeastSquares(A, b), gb.Linear(weight))).status == "converged"
"""
_README = """
import numpy as np
import gaugebench as gb
rng = np.random.default_rng(0)
A, b = rng.standard_normal((100, 1000)), rng.standard_normal(100)
assert gb.solve(gb.Problem(gb.LeastSquares(A, b), gb.Linear(5.0))).status == "converged"
"""
_SKGLM = f"""{_DATA}
import skglm
skglm.Lasso(weight / 50, fit_intercept=False, tol=1e-8).fit(A, b)
"""


def _in_new_process(code: str, **variables: str) -> float:
    environment = os.environ | variables
    return seconds(
        lambda: subprocess.run([sys.executable, "-c", code], check=True, env=environment)
    )


class Import:
    """Names load on first use, so the second of these is the import that users wait for."""

    def timeraw_package(self) -> str:
        return "import gaugebench"

    def timeraw_solve_function(self) -> str:
        return "from gaugebench import solve"


class FirstSolve:
    """Imports and a 50 x 100 Lasso."""

    def setup(self) -> None:
        _in_new_process(_OURS)

    def timeraw_lasso(self) -> str:
        return _OURS


class FirstSolveOverSkglm:
    """The same from the start of the process to its end, over skglm's time."""

    unit = "ratio"

    def setup(self) -> None:
        if find_spec("skglm") is None:
            raise NotImplementedError("skglm is not installed")
        _in_new_process(_OURS)

    def track_ratio(self) -> float:
        rounds = [(_in_new_process(_OURS), _in_new_process(_SKGLM)) for _ in range(sized(2, 1))]
        return min(ours for ours, _ in rounds) / min(theirs for _, theirs in rounds)


class EmptyKernelCache:
    """The README's example in a process that has to compile, over its time in the next process."""

    unit = "ratio"
    timeout = 300

    def track_ratio(self) -> float:
        with tempfile.TemporaryDirectory() as folder:
            first, next_one = (
                _in_new_process(sized(_README, _DATA), NUMBA_CACHE_DIR=folder) for _ in range(2)
            )
        return first / next_one
