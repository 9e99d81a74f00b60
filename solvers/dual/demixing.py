"""The second stage of demixing: from a dual point to one component for each part of a sum."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsqr

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import Point, dense
from gaugebench.problems.atoms.base import Atoms
from gaugebench.problems.atoms.composite import Sum, Union, side_by_side
from gaugebench.problems.base import BaseProblem
from gaugebench.problems.losses.least_squares import LeastSquares


def demix(
    problem: BaseProblem,
    x: ArrayLike | Point,
    *,
    exposure: float | Sequence[float] | None = None,
    max_atoms: int | Sequence[int | None] | None = None,
    refinements: int = 0,
) -> list[Array]:
    """Split a solution over a `Sum` or `Union` into one component for each part.

    Every component is aligned with z = -grad f(x), so it lies in the span of the atoms of its part
    that z exposes. The components are the least-squares fit on those spans, without the gauge
    constraint.

    Parameters
    ----------
    problem : Problem or MinimumGauge
        With a least-squares loss.
    x : array or factored point
        The first stage's result, from any solver.
    exposure : float, or one for each part, optional
        A part keeps its atoms with <a, z> >= (1 - exposure) sigma(z). The rougher x is, the larger
        this must be. By default 1e-3, or 1 for a part with ``max_atoms``.
    max_atoms : int, or one for each part, optional
        A part keeps at most this many of its best atoms.
    refinements : int
        How many times to fit again, each part on the best ``max_atoms`` that its own component
        exposes after a gradient step. This is not in the paper; it repairs a rough first stage.

    Returns
    -------
    list of arrays
        One component for each part, in the parts' order and in the shape of x.

    References
    ----------
    Fan, Jeong, Sun and Friedlander (2020), Theorem 7.1, Section 7.4 and Example 7.4.
    """
    atoms, loss = problem.atoms, problem.loss
    if not isinstance(atoms, Sum | Union) or not isinstance(loss, LeastSquares):
        raise ValueError("demix needs a least-squares loss, and a Sum or Union of atoms")
    parts = atoms.parts
    limits = [_limit(value) for value in _for_each("max_atoms", max_atoms, parts)]
    tolerances = list(map(_tolerance, _for_each("exposure", exposure, parts), limits))
    if checks.count("refinements", refinements) > 0 and None in limits:
        raise ValueError("refinements need max_atoms for every part")

    z = -dense(loss.gradient(problem.as_point("x", x)))
    if np.abs(z).max() < 1e-12 * np.abs(dense(loss.gradient(loss.origin()))).max():
        raise ValueError("x fits exactly, so its gradient exposes no atoms: use a smaller radius")
    spans = list(map(_span, parts, [z] * len(parts), tolerances, limits))  # Theorem 7.1
    components = _fit(loss, spans)  # the reduced problem of Section 7.4
    for _ in range(refinements):
        step = dense(loss.gradient(np.sum(components, axis=0))) / loss.lipschitz
        moved = [component - step for component in components]
        spans = list(map(_span, parts, moved, tolerances, limits))
        components = _fit(loss, spans)
    return components


def _limit(max_atoms: object) -> int | None:
    return None if max_atoms is None else checks.count("max_atoms", max_atoms, 1)


def _tolerance(exposure: object, limit: int | None) -> float:
    if exposure is not None:
        return checks.nonnegative("exposure", exposure)
    return 1e-3 if limit is None else 1.0


def _for_each(name: str, value: object, parts: Sequence[Atoms]) -> list[object]:
    values = list(value) if isinstance(value, Iterable) else [value] * len(parts)
    if len(values) != len(parts):
        raise ValueError(f"{name} needs one value, or one for each of the {len(parts)} parts")
    return values


def _span(part: Atoms, z: Array, tol: float, limit: int | None) -> LinearOperator:
    """Return the exposed span with the free directions, scaled so that LSQR sees equal parts."""
    span = part.span(z, tol, limit)
    if span.shape[1]:
        sample = np.random.default_rng(0).standard_normal(span.shape[1])
        span = span * (np.linalg.norm(sample) / np.linalg.norm(span @ sample))
    free = part.free_directions(z.shape)
    if free is None:
        return span
    return side_by_side([span, aslinearoperator(free.reshape(len(free), -1).T)])


def _fit(loss: LeastSquares, spans: list[LinearOperator]) -> list[Array]:
    """Return a point of each span, such that their sum minimises the loss."""
    joined = side_by_side(spans)
    operator = loss.operator
    design = LinearOperator(
        (operator.n_rows, joined.shape[1]),
        matvec=lambda c: operator.apply(joined.matvec(c).reshape(loss.shape)),
        rmatvec=lambda residual: joined.rmatvec(dense(operator.adjoint(residual)).ravel()),
        dtype=loss.dtype,
    )
    unit = np.linalg.norm(loss.targets) if loss.targets.any() else 1.0
    coefficients = unit * lsqr(design, loss.targets / unit, atol=1e-10, btol=1e-10)[0]
    pieces = np.split(coefficients, np.cumsum([span.shape[1] for span in spans])[:-1])
    return [span.matvec(c).reshape(loss.shape) for span, c in zip(spans, pieces, strict=True)]
