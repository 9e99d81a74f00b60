"""The real data sets that have samples and targets, under the names that `gb.load` takes."""

from gaugebench.datasets import real
from gaugebench.datasets.dataset import Dataset
from gaugebench.datasets.download import fetch


class Dorothea(Dataset):
    """800 molecules with 100,000 binary features; +1 binds to thrombin."""

    name = "dorothea"

    @classmethod
    def load(cls) -> Dataset:
        fetch(cls.name)
        split = real.dorothea()
        return cls(split.train, split.train_labels)


class Mnist(Dataset):
    """11,791 handwritten fours (-1) and nines (+1), as 784 pixels in [0, 1]."""

    name = "mnist"

    @classmethod
    def load(cls) -> Dataset:
        fetch(cls.name)
        split = real.mnist_pair(4, 9)
        return cls(split.train, split.train_labels)
