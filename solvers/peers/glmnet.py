"""The adapter for glmnet, which runs in R."""

import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from math import sqrt
from shutil import which
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.problems.losses.least_squares import LeastSquares
from gaugebench.problems.losses.logistic import Logistic
from gaugebench.problems.losses.poisson import Poisson
from gaugebench.problems.problem import Problem
from gaugebench.solvers.peers.base import needs_elastic_net, tolerances
from gaugebench.solvers.programs.program import Program
from gaugebench.solvers.requirements import needs, needs_real_vector, needs_stored_matrix

_FAMILIES = {LeastSquares: "gaussian", Logistic: "binomial", Poisson: "poisson"}
_INSTALL = """apt-get install r-cran-glmnet, or Rscript -e 'install.packages("glmnet")'"""
_ACTIVE_FOR_EACH_ROW = 4  # glmnet fills an array for every column that may ever be active


class Posed(NamedTuple):
    """A problem in glmnet's terms: the inputs of glmnet.R, and x over its coefficients."""

    inputs: dict[str, Any]
    units: Array

    def coefficients(self, answer: Array) -> sparse.csc_array:
        """Return x at each weight as a column, from the three arrays of R's sparse matrix."""
        n_weights = self.inputs["lambda"].size
        starts, entries = np.split(answer, [n_weights + 1])
        places, values = np.split(entries, 2)
        shape = self.inputs["shape"][1], n_weights
        fitted = sparse.csc_array((values, places.astype(int), starts.astype(int)), shape)
        return sparse.csc_array(sparse.diags_array(self.units) @ fitted[: self.units.size])


@dataclass(frozen=True)
class Glmnet(Program):
    """glmnet in R: coordinate descent with strong rules, inside Newton steps for other losses.

    It takes no start, and times its own call. On a dense and tall A, least squares uses
    covariance updates.

    Parameters
    ----------
    coarse_until : float
        As for the other peers. glmnet's ``thresh`` is the square of the tolerance.
    n_weights : int
        The length of the geometric path by which it comes down to the problem's weight, as its
        authors advise. With 1 it starts there.

    References
    ----------
    https://glmnet.stanford.edu
    """

    name = "glmnet"
    command = "Rscript", "glmnet.R"
    stays = True
    max_effort = 28

    coarse_until: float = 0.1
    n_weights: int = 5

    def __post_init__(self) -> None:
        checks.store(self, coarse_until=checks.positive("coarse_until", self.coarse_until))
        checks.store(self, n_weights=checks.count("n_weights", self.n_weights, 1))

    def unsupported(self, problem: Problem) -> str | None:
        reason = (
            needs(problem, "loss", *_FAMILIES)
            or needs_real_vector(problem)
            or needs_stored_matrix(problem)
            or needs(problem, "sparsifier", None)
            or needs_elastic_net(problem)
            or _needs_something_to_explain(problem.loss)
        )
        if reason is None and not self.version():
            return f"needs R with glmnet, which is not installed: {_INSTALL}"
        return reason

    def version(self) -> str:
        return _installed_version(which("Rscript"))

    def set_up(self, problem: Problem, x0: Array) -> Posed:
        weight = problem.penalty.linear_weight
        giving_zero = problem.atoms.support(-problem.loss.gradient(np.zeros_like(x0)))
        # The path leaves out the weight that gives zero, at which there is nothing to do.
        weights = np.geomspace(max(giving_zero, weight), weight, self.n_weights + 1)[1:]
        return pose(problem, weights, [t**2 for t in tolerances(self.coarse_until)])

    def inputs(self, posed: Posed, x0: Array) -> Mapping[str, Any]:
        return posed.inputs

    def restore(self, posed: Posed, answer: Array) -> Array:
        return posed.coefficients(answer)[:, [-1]].toarray().ravel()


def pose(problem: Any, weights: Array, thresholds: Sequence[float]) -> Posed:
    """State a problem for glmnet at falling weights, with a threshold for each effort.

    glmnet minimises the weighted mean of the rows' losses plus
    lambda (alpha |y|_1 + (1 - alpha) |y|^2 / 2). So its ridge falls with the weight, and is the
    problem's at the last one.
    """
    loss = problem.loss
    family = next(name for kind, name in _FAMILIES.items() if isinstance(loss, kind))
    l1_weights = problem.atoms.flat_weights(problem.shape[0])
    A = loss.A.matrix
    A = A @ sparse.diags_array(1 / l1_weights) if sparse.issparse(A) else A / l1_weights
    b = loss.b
    row_weights = np.ones(b.size) if loss.weights is None else loss.weights
    A, b, row_weights = _padded(A, b, row_weights, loss.has_intercept)

    # glmnet would divide b and lambda by this itself, which changes the ridge.
    unit = _spread(b, row_weights, loss.has_intercept) if family == "gaussian" else 1.0
    loss_unit = loss.scale * row_weights.sum() * unit**2
    l1_term = weights * unit / loss_unit
    ridge_term = loss.ridge * (unit / l1_weights[0]) ** 2 / loss_unit
    alpha = l1_term[-1] / (l1_term[-1] + ridge_term)

    n_rows, n_columns = A.shape
    is_dense_and_tall = not sparse.issparse(A) and n_rows > n_columns
    inputs = {
        "family": family,
        "shape": A.shape,
        "A": A,
        "b": b / unit,
        "weights": row_weights,
        "intercept": loss.has_intercept,
        "lambda": l1_term / alpha,
        "alpha": alpha,
        "lower": 0.0 if problem.atoms.nonnegative else -np.inf,
        "updates": "covariance" if is_dense_and_tall else "naive",
        "most_active": min(_ACTIVE_FOR_EACH_ROW * n_rows, n_columns),
        "thresholds": thresholds,
    }
    return Posed(inputs, unit / l1_weights)


def _padded(A: Any, b: Array, weights: Array, has_intercept: bool) -> tuple[Any, Array, Array]:
    """Add zeros that change no solution, where glmnet would refuse or misread the data."""
    stack = sparse.block_array if sparse.issparse(A) else np.block
    if A.shape[1] == 1:
        A = stack([[A, 0 * A]])
    least, most = (_flat(bound) for bound in (A.min(axis=0), A.max(axis=0)))
    if not has_intercept and ((least == most) & (most != 0)).any():
        # It drops a constant column even with no intercept. A zero row's loss is a constant.
        A = stack([[A], [0 * A[[0]]]])
        b, weights = np.append(b, b[0]), np.append(weights, weights.mean())
    return A, b, weights


def _flat(values: Any) -> Array:
    return np.ravel(values.toarray() if sparse.issparse(values) else values)


def _spread(b: Array, weights: Array | None, has_intercept: bool) -> float:
    """Return the root mean square of the targets, about their mean if there is an intercept."""
    centre = np.average(b, weights=weights) if has_intercept else 0.0
    return sqrt(np.average((b - centre) ** 2, weights=weights))


def _needs_something_to_explain(loss: Any) -> str | None:
    """glmnet measures its progress against the null deviance, and stops if that is zero."""
    counted = loss.b if loss.weights is None else loss.b[loss.weights > 0]
    if not (np.ptp(counted) > 0 if loss.has_intercept else counted.any()):
        return "needs targets that leave something to explain"
    return None


@cache
def _installed_version(rscript: str | None) -> str:
    """Return the versions of glmnet and R, or nothing if either is missing."""
    if rscript is None:
        return ""
    question = 'cat("glmnet", format(packageVersion("glmnet")), "in R", format(getRversion()))'
    command = [rscript, "--default-packages=utils", "-e", question]
    asked = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    return asked.stdout.strip() if asked.returncode == 0 else ""
