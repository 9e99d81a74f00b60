import numpy as np
import pytest

from gaugebench.numerics.outside import outside


@pytest.mark.parametrize("size", [1, 7, 2**15, 2**15 + 1, 100_000])
def test_it_agrees_with_deleting_the_places(size):
    sizes = np.random.default_rng(size).exponential(size=size)
    places = np.unique([0, size // 2, size - 1, sizes.argmax()])
    sizes[places] = 1e200  # so that subtracting them afterwards would lose the rest
    rest = np.delete(sizes, places)
    squares, largest = outside(sizes, places)
    assert squares == pytest.approx(np.sum(rest**2), rel=1e-13)
    assert largest == rest.max(initial=0.0)
