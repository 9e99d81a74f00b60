"""Kernels that call the methods of a NamedTuple get what Python gets."""

from typing import NamedTuple

import numba
import numpy as np

from gaugebench.numerics.jit import compiled_methods


@compiled_methods
class Line(NamedTuple):
    slope: float

    def height(self, x, offset=1.0):
        return self.slope * x + offset

    def root(self):
        return -1.0 / self.slope


@compiled_methods
class Parabola(NamedTuple):
    coefficients: np.ndarray

    def height(self, t, offset=2.0):
        return self.coefficients[0] * t + self.coefficients[1] * t**2 + offset


class Box(NamedTuple):
    height: float


def test_classes_that_share_a_method_name_each_run_their_own():
    def heights(curve):
        return curve.height(3.0), curve.height(3.0, 5.0), curve.height(3.0, offset=7.0)

    compiled = numba.njit(heights)
    for curve in Line(2.0), Parabola(np.array([1.0, -4.0])):
        assert compiled(curve) == heights(curve)


def test_a_method_without_arguments_divides_by_zero_as_numpy_does():
    root = numba.njit(lambda line: line.root())
    assert root(Line(4.0)) == -0.25
    assert root(Line(0.0)) == -np.inf


def test_a_field_may_bear_the_name_of_a_method_of_another_class():
    assert numba.njit(lambda box: box.height)(Box(3.0)) == 3.0
