import pytest

from gaugebench.datasets import real
from tests.realdata import require


def test_set12():
    require("set12")
    images = real.set12()
    assert [image.shape for image in images.values()] == 7 * [(256, 256)] + 5 * [(512, 512)]
    assert all(0 <= image.min() < 0.5 < image.max() <= 1 for image in images.values())
    assert not images["02"].flags.writeable


def test_mnist_fours_and_nines():
    require("mnist")
    train, labels, test, test_labels = real.mnist_pair(4, 9)
    assert (train.shape, test.shape, train.max()) == ((5842 + 5949, 784), (982 + 1009, 784), 1)
    assert ((labels == 1).sum(), (test_labels == -1).sum()) == (5949, 982)


def test_mnist_needs_two_digits():
    with pytest.raises(ValueError, match="two different digits"):
        real.mnist_pair(4, 4)


def test_dorothea():
    require("dorothea")
    train, labels, test, test_labels = real.dorothea()
    assert (train.shape, train.sum(), (labels == 1).sum()) == ((800, 100_000), 727_760, 78)
    assert (test.shape, test.sum(), (test_labels == 1).sum()) == ((350, 100_000), 317_752, 34)
