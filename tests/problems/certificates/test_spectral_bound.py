"""The bound on the top singular value from a point's factors, against LAPACK."""

import numpy as np
import pytest
from scipy import sparse

import gaugebench as gb
from gaugebench.datasets.synthetic.low_rank import completion
from gaugebench.numerics.eigenvalue_bound import eigenvalue_bound
from gaugebench.numerics.low_rank import LowRank
from gaugebench.problems.certificates.spectral import support_bound

SIDE = 100  # just large enough for the factors to be used


def orthonormal(rng, shape, dtype=float):
    matrix = rng.standard_normal(shape)
    return np.linalg.qr(matrix if dtype is float else matrix + 1j * rng.standard_normal(shape))[0]


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_holds_whatever_the_guess(seed):
    rng = np.random.default_rng(seed)
    side, dtype = rng.choice([2, 9, 80]), [float, complex][seed % 2]
    cluster = rng.integers(1, side)
    values = rng.uniform(-2, 1, side)
    values[:cluster] = 1 + 10.0 ** rng.uniform(-14, -1) * rng.random(cluster)
    values *= 10.0 ** rng.uniform(-100, 100)
    vectors = orthonormal(rng, (side, side), dtype)
    H = (vectors * values) @ vectors.conj().T
    guess = vectors[
        :, rng.permutation(side)[: rng.integers(side + 1)] if seed % 3 else slice(cluster)
    ]
    guess = guess + 10.0 ** rng.uniform(-14, 0) * rng.standard_normal(guess.shape)
    top = values.max()
    assert top * (1 - 1e-13) <= eigenvalue_bound(H.__matmul__, guess, top) <= 1.1 * top


def test_a_cluster_that_the_guess_spans_costs_few_products():
    values = np.concatenate([1 + 1e-9 * np.arange(30), np.linspace(0, 0.8, 2000)])
    H, calls = sparse.diags_array(values), []

    def product(v):
        calls.append(v)
        return H @ v

    bound = eigenvalue_bound(product, np.eye(values.size, 30), 1.0)
    assert bound == pytest.approx(values.max(), rel=1e-13)
    assert len(calls) < 50


@pytest.mark.parametrize("excess", [1e-1, 1e-4, 1e-8])
def test_factors_that_are_exact_singular_vectors_cannot_hide_a_larger_value(excess):
    """X is stationary at its rank, and the missing atom is orthogonal to a foreseeable start."""
    rng = np.random.default_rng(1)
    foreseen = np.random.default_rng(0).standard_normal((SIDE, 1))
    vectors = np.linalg.qr(np.hstack([foreseen, rng.standard_normal((SIDE, SIDE - 1))]))[0][:, ::-1]
    values = np.concatenate([[3, 3, 2, 1 + excess], np.linspace(0.9, 0, SIDE - 4)])
    y = (vectors * values) @ vectors.T
    x = LowRank(vectors[:, :3], values[:3] - 1)
    optimum = np.sum(np.minimum(values, 1) ** 2 / 2 + np.maximum(values - 1, 0))
    for atoms in gb.Nuclear(), gb.Trace():
        bound = support_bound(atoms, y - x.dense(), x)
        assert 1 + excess * (1 - 1e-5) <= bound <= 1 + 1.03 * excess
        certificate = gb.Problem(gb.SquaredDistance(y), gb.Linear(1), atoms).certify(x)
        assert certificate.lower_bound <= optimum


@pytest.mark.parametrize("shape", [(SIDE, 40), (40, SIDE)])
@pytest.mark.parametrize("dtype", [float, complex])
def test_unrelated_factors_give_a_close_bound(shape, dtype):
    rng = np.random.default_rng(2)
    left, right = (orthonormal(rng, (side, 40), dtype) for side in shape)
    z = (left * np.linspace(2, 0, 40)) @ right.conj().T
    x = LowRank(rng.standard_normal((shape[0], 3)), [1, 2, 3], rng.standard_normal((shape[1], 3)))
    assert 2 <= support_bound(gb.Nuclear(), sparse.csr_array(z), x) <= 2.05


def test_a_weighted_trace_is_bounded_by_its_pencil():
    rng = np.random.default_rng(3)
    lengths = rng.uniform(0.5, 2, SIDE)
    z = rng.standard_normal((SIDE, SIDE))
    values, vectors = np.linalg.eigh((z + z.T) / 2 / np.outer(lengths, lengths))
    x = LowRank(vectors[:, -1:] / lengths[:, None], [1.0])
    bound = support_bound(gb.Trace(np.diag(lengths**2)), z, x)
    assert bound == pytest.approx(values[-1], rel=1e-12)


def test_each_gap_of_a_run_is_at_least_the_exact_one_and_near_it():
    observed, _ = completion(np.random.default_rng(0), SIDE, 6, density=0.4)
    problem = gb.Problem(gb.ObservedEntries(observed), gb.Ball(400), gb.Nuclear())

    def exact(iterate):
        z = -problem.loss.gradient(iterate.x).toarray()
        return {"exact": 400 * np.linalg.norm(z, 2) - np.vdot(z, iterate.x)}

    result = gb.solve(problem, callback=exact)
    trace = result.trace[result.trace["exact"] < result.trace["objective"]]  # else zero is better
    assert result.status == "converged"
    assert (trace["gap"] / trace["exact"]).between(1 - 1e-3, 1.5).all()
