from itertools import count

import numpy as np
import pytest

from gaugebench.numerics import deadline, panels

ROWS = np.random.default_rng(0).standard_normal((70, 90))
GRAM = ROWS @ ROWS.T


@pytest.fixture(params=[1, 4e9], ids=["panels", "whole"])
def work(request, monkeypatch):
    monkeypatch.setattr(panels, "_WORK_PER_CALL", request.param)


def test_products_are_those_of_numpy(work):
    np.testing.assert_allclose(panels.gram_of_rows(ROWS), GRAM, atol=1e-12)
    np.testing.assert_allclose(panels.inner_products(ROWS, ROWS[:5]), GRAM[:, :5], atol=1e-12)
    assert panels.inner_products(ROWS, ROWS[:0]).shape == (70, 0)


def test_a_copy_is_column_major_and_converted(work):
    copy = panels.by_columns(ROWS, lambda columns: columns - columns[0])
    assert copy.flags.f_contiguous
    np.testing.assert_array_equal(copy, ROWS - ROWS[0])


def test_the_factor_comes_from_the_upper_triangle(work):
    factor = panels.cholesky(np.triu(GRAM))
    np.testing.assert_allclose(np.triu(factor), np.linalg.cholesky(GRAM).T, atol=1e-12)
    assert panels.cholesky(GRAM - 20 * np.eye(70)) is None


@pytest.mark.parametrize("task", [panels.by_columns, panels.gram_of_rows, panels.cholesky])
def test_the_deadline_interrupts_between_panels(task, monkeypatch):
    monkeypatch.setattr(panels, "_WORK_PER_CALL", 1)
    with deadline.until(count(2, -1).__next__, interrupts=True), pytest.raises(deadline.Overdue):
        task(GRAM.copy())
