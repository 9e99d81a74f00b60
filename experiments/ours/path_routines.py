"""Each package's own routine for a whole path, and ours."""

import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, ClassVar, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

import gaugebench as gb  # for `path`, whose public call is what we time
from gaugebench.experiments.ours.whole_path import ACCURACY, WholePath, built
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import SparsePoint
from gaugebench.solvers.base import Restart, Solver, refusal
from gaugebench.solvers.black_box import BlackBox, Call
from gaugebench.solvers.clock import rehearsal, untimed
from gaugebench.solvers.peers.glmnet import Glmnet, pose
from gaugebench.solvers.programs.program import Program

TOLERANCES = 10 ** (-np.arange(33) / 2)  # by effort: from 1 to 1e-16, in steps of sqrt(10)
ADELIE_PYTHON = "GAUGEBENCH_ADELIE_PYTHON"  # the variable that names its environment's interpreter

_AMPLE = 1_000_000  # iterations, so that a peer's tolerance is what stops it
_LOOSEST: WeakKeyDictionary[WholePath, dict[str, int]] = WeakKeyDictionary()


@dataclass(frozen=True)
class OurPath(Solver):
    """The public call of `path`, from the arrays to a proof at every weight."""

    name = "gaugebench"
    forms = (WholePath,)
    takes_factored_start = True

    solver: Solver | None = None

    def unsupported(self, path: WholePath) -> str | None:
        if isinstance(self.solver, BlackBox):
            return "is a black box, which a loop over weights would charge for all its attempts"
        return None if self.solver is None else refusal(self.solver, path.problem)

    def iterate(self, path: WholePath, x0: SparsePoint) -> Iterator[Restart]:
        found = gb.path(built(path.A, path.b, path.is_logistic), solver=self.solver, tol=ACCURACY)
        with untimed():
            is_proved = all(result.status == "converged" for result in found)
            point = path.point(found.coefficients)
        if is_proved:
            yield Restart(point)


class PeerPath(BlackBox):
    """A peer, timed in one call at the loosest of `TOLERANCES` that makes every objective accurate.

    That tolerance is found off the clock, once for each instance in each process.

    Attributes
    ----------
    guesses : pair of floats
        Where the search starts for the Lasso and for the logistic loss. A poor guess costs further
        calls, and changes no time.
    """

    forms = (WholePath,)
    takes_factored_start = True
    max_effort = TOLERANCES.size - 1
    guesses: ClassVar[tuple[float, float]]

    def iterate(self, path: WholePath, x0: Any) -> Iterator[Restart]:
        with self._calls(path, x0) as call:
            efforts = _LOOSEST.setdefault(path, {})
            if self.name not in efforts:
                efforts[self.name] = self._least_effort(path, call)
            if outcome := call(efforts[self.name]):
                yield outcome

    def _least_effort(self, path: WholePath, call: Call) -> int:
        """Return an effort that suffices where the one below does not, or else the greatest."""

        def suffices(effort: int) -> bool | None:
            with rehearsal():
                outcome = call(effort)
                return None if outcome is None else path.certify(outcome.x).confirms(ACCURACY)

        effort = int(np.argmin(np.abs(np.log(TOLERANCES / self.guesses[path.is_logistic]))))
        if suffices(effort) is not False:  # a peer that gives up may be asked too much
            while effort > 0 and suffices(effort - 1) is not False:
                effort -= 1
            return effort
        for tighter in range(effort + 1, self.max_effort):
            if suffices(tighter) is not False:
                return tighter
        return self.max_effort


def loosest_tolerance(path: WholePath, peer: str) -> float:
    """Return the tolerance at which a peer was timed, or NaN for a solver that is none."""
    effort = _LOOSEST.get(path, {}).get(peer)
    return np.nan if effort is None else float(TOLERANCES[effort])


class _Arrays(NamedTuple):
    """A path in the layout that scikit-learn and celer want, with the weights of a mean loss."""

    path: WholePath
    A: Any
    b: Array
    weights: Array


class _PythonPeer(PeerPath):
    def unsupported(self, path: WholePath) -> str | None:
        if find_spec(self.name) is None:
            return f"needs {self.name}, which is not installed: install gaugebench[peers]"
        return None

    def set_up(self, path: WholePath, x0: Any) -> _Arrays:
        if sparse.issparse(path.A):
            A = sparse.csc_matrix(path.A, dtype=float, copy=True)
            A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
        else:
            A = np.array(path.A, float, order="F")
        return _Arrays(path, A, np.array(path.problem.loss.b), _for_a_mean(path))

    def restore(self, data: _Arrays, answer: Array) -> Any:
        return data.path.point(answer)


class CelerPath(_PythonPeer):
    """``celer_path`` with pruning, and proximal Newton for the logistic loss."""

    name = "celer"
    guesses = 1e-5, 1e-4

    def solve(self, data: _Arrays, x0: Any, effort: int) -> Array:
        from celer import celer_path
        from sklearn import config_context

        is_logistic = data.path.is_logistic
        with config_context(assume_finite=True), warnings.catch_warnings(action="ignore"):
            return celer_path(
                data.A,
                data.b,
                "logreg" if is_logistic else "lasso",
                alphas=data.weights * data.b.size if is_logistic else data.weights,
                tol=TOLERANCES[effort],
                prune=True,
                use_PN=True,
                max_iter=100,
            )[1]


class SklearnPath(_PythonPeer):
    """``lasso_path``, on the Gram matrix if A is dense and tall; LIBLINEAR at each weight.

    The latter is what ``LogisticRegressionCV`` does along its path. LIBLINEAR takes no start.
    """

    name = "sklearn"
    guesses = 1e-4, 1e-4

    def set_up(self, path: WholePath, x0: Any) -> _Arrays:
        data = super().set_up(path, x0)
        return data._replace(A=sparse.csr_matrix(data.A)) if path.is_logistic else data

    def solve(self, data: _Arrays, x0: Any, effort: int) -> Array:
        from sklearn import config_context

        fit = _liblinear_path if data.path.is_logistic else _lasso_path
        with config_context(assume_finite=True), warnings.catch_warnings(action="ignore"):
            return fit(data, TOLERANCES[effort])


def _lasso_path(data: _Arrays, tolerance: float) -> Array:
    from sklearn.linear_model import lasso_path

    A, b = data.A, data.b
    by_gram = not sparse.issparse(A) and A.shape[0] > A.shape[1]
    return lasso_path(
        A,
        b,
        alphas=data.weights,
        precompute=A.T @ A if by_gram else False,
        Xy=A.T @ b if by_gram else None,
        tol=tolerance,
        max_iter=_AMPLE,
        check_input=False,
        copy_X=False,
    )[1]


def _liblinear_path(data: _Arrays, tolerance: float) -> Array:
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(
        solver="liblinear", fit_intercept=False, tol=tolerance, max_iter=_AMPLE
    )
    is_before_1_8 = model.get_params().get("penalty") == "l2"
    model.set_params(random_state=0, **{"penalty": "l1"} if is_before_1_8 else {"l1_ratio": 1})
    costs = 1 / (data.weights * data.b.size)
    return np.array([model.set_params(C=C).fit(data.A, data.b).coef_[0] for C in costs]).T


@dataclass(frozen=True)
class GlmnetPath(PeerPath, Glmnet):
    """One call of ``glmnet`` with all the weights; the tolerance is its ``thresh``."""

    guesses = 3e-10, 1e-8

    def unsupported(self, path: Any) -> str | None:
        return Glmnet.unsupported(self, path.problem)

    def set_up(self, path: Any, x0: Any) -> Any:
        return path, pose(path.problem, path.weights, TOLERANCES.tolist())

    def inputs(self, prepared: Any, x0: Any) -> Mapping[str, Any]:
        return prepared[1].inputs

    def restore(self, prepared: Any, answer: Array) -> Any:
        path, posed = prepared
        return path.point(posed.coefficients(answer))


class AdeliePath(PeerPath, Program):
    """adelie's ``grpnet``, or ``gaussian_cov`` if A is dense and tall, in its own environment."""

    name = "adelie"
    guesses = 3e-10, 1e-8
    stays = True

    @property
    def command(self) -> tuple[str, str]:  # type: ignore[override]
        python = os.environ.get(ADELIE_PYTHON)
        return os.path.abspath(python) if python else "absent", "adelie_path.py"  # noqa: PTH100

    def unsupported(self, path: WholePath) -> str | None:
        if self.version() == "absent":
            return f"needs adelie in an environment of its own: set {ADELIE_PYTHON} to its python"
        return None

    def inputs(self, path: WholePath, x0: Any) -> Mapping[str, Any]:
        return {
            "shape": path.A.shape,
            "A": path.A,
            "b": path.problem.loss.b,
            "is_logistic": path.is_logistic,
            "weights": _for_a_mean(path),
            "tolerances": TOLERANCES,
        }

    def restore(self, path: WholePath, answer: Array) -> Any:
        features, positions, values = answer.reshape(3, -1)
        places = features.astype(int), positions.astype(int)
        return path.point(sparse.coo_array((values, places), path.shape))


def _for_a_mean(path: WholePath) -> Array:
    """Return the weights that go with the mean of the rows' losses."""
    return path.weights / (path.problem.loss.scale * path.A.shape[0])


PEERS = {peer.name: peer for peer in (GlmnetPath, CelerPath, SklearnPath, AdeliePath)}
