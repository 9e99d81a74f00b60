"""A method called through its pointer gives what it gives in Python."""

import numpy as np
import pytest

from gaugebench.numerics.jit import formula
from gaugebench.numerics.method_pointers import (
    call,
    call_entrywise,
    entrywise_pointer,
    scalar_pointer,
)


class Cubic:
    def __init__(self, a, b, c, d):
        self.a, self.b, self.c, self.d = a, b, c, d

    @formula
    def square(self, t):
        return t * t

    @formula
    def quadratic_part(self, t):
        return self.c * t + self.b * t * t + self.d

    @formula
    def misfit(self, t, target):
        return self.a * (t - target) + self.b

    @formula
    def value(self, t):
        return ((self.a * t + self.b) * t + self.c) * t + self.d


CUBICS = Cubic(1, 2, 3, 4), Cubic(-0.5, 7, 0.25, -3)


@pytest.mark.parametrize("name", ["square", "quadratic_part"])
def test_instances_share_the_code_and_keep_their_own_numbers(name):
    methods = [getattr(cubic, name) for cubic in CUBICS]
    pointers = [scalar_pointer(method) for method in methods]
    assert pointers[0].address == pointers[1].address
    assert [call(pointer, 1.5) for pointer in pointers] == [method(1.5) for method in methods]


def test_an_entrywise_call_may_overwrite_its_input():
    t, targets = np.random.default_rng(0).standard_normal((2, 37))
    expected = CUBICS[1].misfit(t, targets)
    call_entrywise(entrywise_pointer(CUBICS[1].misfit), t, targets, t)
    np.testing.assert_allclose(t, expected, rtol=1e-14)


def test_a_method_that_reads_too_many_numbers_is_refused():
    with pytest.raises(TypeError, match=r"Cubic\.value reads more than 3 parameters"):
        scalar_pointer(CUBICS[0].value)
