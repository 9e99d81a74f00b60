"""An estimate of the inverse Hessian in the factors."""

import numpy as np

from gaugebench.numerics.eigensolvers import Product
from gaugebench.solvers.low_rank.factors import atoms_of
from gaugebench.solvers.low_rank.forms import Form, State

_LEAST_WEIGHT = 1e-6  # of the largest curvature; it stands in where a ball does not bind


def preconditioner(form: Form, state: State) -> Product:
    """Return the product with it, for factors that are about balanced.

    The Hessian is the loss's part, here its diagonal, plus (weight - H), here the weight. But H
    cancels the weight within the span of the factors. So there the loss's part is used alone,
    without which a small singular value would hardly move.
    """
    curvatures = form.curvature(state) * form.factorisation.sensitivities(state.factors)
    weight = max(state.weight, _LEAST_WEIGHT * curvatures.max(initial=0.0))
    diagonal = 1 / (curvatures + weight)

    atoms = atoms_of(state.factors)
    along_atoms = (curvatures * np.abs(atoms) ** 2).sum(axis=0)
    # Of moving column j along atom i. The misalignment is how far H is from cancelling the weight.
    within_span = along_atoms[:, None] + along_atoms + state.misalignment
    correction = 1 / within_span - 1 / (within_span + weight)
    return lambda gradient: diagonal * gradient + atoms @ (correction * (atoms.conj().T @ gradient))
