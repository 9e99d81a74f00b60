"""Every built-in solver on every kind of problem that it accepts."""

import pytest

import gaugebench as gb
from docs.support import accepting, samples

KINDS = list(samples())
SLOW_TO_START = {"skglm", "glmnet"}  # the peers' own tests cover them


@pytest.mark.parametrize("kind", KINDS)
def test_no_solver_contradicts_the_default_solvers_certificate(kind):
    best = gb.solve(samples()[kind], tol=1e-7)
    assert best.status == "converged"
    for name in sorted(set(accepting(samples()[kind])) - SLOW_TO_START):
        problem = samples()[kind]
        result = gb.solve(problem, name, tol=1e-5, max_iter=150)
        certificate = result.certificate
        assert result.status != "diverged", name
        assert (result.status == "converged") == certificate.confirms(1e-5), name
        if certificate.lower_bound is not None:
            assert certificate.lower_bound <= best.objective * (1 + 1e-6), name
        if certificate.kind == "duality" and result.status == "converged":
            assert result.objective == pytest.approx(best.objective, rel=1e-4), name
        if isinstance(problem, gb.Problem):
            assert result.objective < result.trace["objective"][0], name
