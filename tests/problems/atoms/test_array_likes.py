"""The atoms' methods take whatever NumPy can read as an array."""

import numpy as np
import pandas as pd
import pytest

import gaugebench as gb

VECTOR, MATRIX = [3, 1, 2, 0], [[2, 1], [1, 3]]


class Simplex(gb.Atoms):
    def expose(self, z):
        return np.eye(z.size)[np.argmax(z)]


SETS = [
    gb.L1([1, 2, 0, 1]),
    gb.Dictionary(np.c_[np.eye(4), [1, 1, 1, 0]]),
    gb.Groups([range(3), [2, 3]]),
    gb.TotalVariation(),
    gb.OWL([4, 3, 2, 1]),
    gb.Nuclear(),
    gb.Trace(),
    gb.Sinusoids(),
    gb.Transformed(gb.L1(), "dct", shape=4),
    gb.Sum(gb.L1(), gb.OWL([2, 1, 1, 1])),
    Simplex(),
]


def answers(atoms, v):
    found = [atoms.gauge(x=v), atoms.support(v), atoms.expose(z=v), *atoms.exposed(v, 0.3)]
    found += [atoms.decompose(v).coefficients, atoms.alignment_residual(v, z=v)]
    found += [atoms.prox(v, 1), atoms.project(v, 1)] if atoms.has_prox else []
    return np.concatenate([np.ravel(np.asarray(part)) for part in found])


@pytest.mark.parametrize("atoms", SETS, ids=lambda atoms: type(atoms).__name__)
def test_the_form_of_a_point_changes_nothing(atoms):
    on_matrices = isinstance(atoms, gb.Nuclear | gb.Trace)
    values, table = (MATRIX, pd.DataFrame) if on_matrices else (VECTOR, pd.Series)
    expected = answers(atoms, np.array(values, float))
    for form in list, np.uint8, np.float32, table:
        np.testing.assert_allclose(answers(atoms, form(values)), expected, atol=1e-12, rtol=1e-12)


@pytest.mark.parametrize("atoms", [gb.TotalVariation(), gb.L1([1, 2])])
def test_a_wrong_shape_is_not_broadcast(atoms):
    with pytest.raises(ValueError, match="shape"):
        atoms.gauge(MATRIX)
