import numpy as np
import pytest

import gaugebench as gb
from gaugebench.datasets.real import set12
from gaugebench.datasets.synthetic.lp_ball import noiseless_recovery
from gaugebench.datasets.wavelets import SparseImage
from gaugebench.experiments.hybrid_fw_gp.image_reconstruction import STAND_IN, ImageReconstruction
from gaugebench.experiments.hybrid_fw_gp.lp_projection import optimality_residual
from gaugebench.numerics.operators import as_operator
from tests.realdata import require


def test_r_opt_uses_the_best_multiplier():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(30) * (rng.random(30) < 0.5)
    gradient = -x + 0.3 * rng.standard_normal(30)
    multipliers = np.linspace(0, 10, 20_001)[:, None]
    best = np.abs(gradient * x + multipliers * 0.5 * np.abs(x) ** 0.5).mean(axis=1).min()
    assert best - 1e-4 <= optimality_residual(x, gradient, 0.5) <= best + 1e-15


def test_house_reaches_the_reference_psnr():
    require("set12")
    house = SparseImage(set12()["02"])
    operator = as_operator("A", np.random.default_rng(0).standard_normal((200, 256)))
    problems = [noiseless_recovery(operator, column, 0.8) for column in house.coefficients.T]
    found = np.transpose([gb.solve(problem, "hybrid-fw-gp", tol=1e-4).x for problem in problems])
    assert house.psnr(house.coefficients) == pytest.approx(38.06, abs=0.005)
    assert 37.3 <= house.psnr(found) <= 38.07


def test_without_set12_the_cases_name_the_stand_in(monkeypatch, tmp_path):
    monkeypatch.setenv("GAUGEBENCH_DATA", str(tmp_path))
    assert {case["image"] for case in ImageReconstruction().cases("standard")} == {STAND_IN}
