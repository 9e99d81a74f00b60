"""A user's file in the shape of a real data set, so that it can take that one's place."""

from pathlib import Path

import numpy as np
from scipy import sparse

from gaugebench.datasets.files.libraries import damage
from gaugebench.datasets.files.read import read_samples
from gaugebench.datasets.files.source import Source, naming
from gaugebench.datasets.files.text import note
from gaugebench.datasets.real import Split
from gaugebench.numerics.checks import Array, frozen

_TEST_SHARE = 1 / 4
_IMAGE_SIDE = 256  # as Set12's smaller images


def read_split(source: Source) -> Split:
    """Read samples in two classes, shuffle them, and hold out the same share of each class."""
    matrix, targets, _ = read_samples(source, classes=True)
    classes, positions, counts = np.unique(targets, return_inverse=True, return_counts=True)
    with naming(source):
        if classes.size != 2:
            raise ValueError(f"the target must have two classes, but it has {classes.size:,}")
        if counts.min() < 2:
            raise ValueError("each class needs a sample to train on and one to test on")
    if (largest := abs(matrix).max()) > 1:
        note("the protocol's weights and steps suit features up to 1, but these reach %g", largest)
    labels = 2.0 * positions - 1
    order = np.random.default_rng(0).permutation(labels.size)
    is_test = np.zeros(labels.size, bool)
    for position, count in enumerate(counts):
        members = order[positions[order] == position]
        is_test[members[: max(round(_TEST_SHARE * count), 1)]] = True

    def part(rows: Array) -> tuple[Array | sparse.csc_array, Array]:
        is_sparse = sparse.issparse(matrix)
        samples = sparse.csc_array(matrix.tocsr()[rows]) if is_sparse else frozen(matrix[rows])
        return samples, frozen(labels[rows])

    return Split(*part(order[~is_test[order]]), *part(order[is_test[order]]))


def read_image(path: Path) -> Array:
    """Return the central square of an image, resampled, with grey levels in [0, 1]."""
    from skimage import color, io, transform, util

    with naming(Source(path)):
        with path.open("rb") as file, damage("image"):
            image = util.img_as_float64(io.imread(file))
        if image.ndim == 3 and image.shape[2] <= 4:  # grey or colours, and perhaps an opacity
            image = color.rgb2gray(image[..., :3]) if image.shape[2] > 2 else image[..., 0]
        if image.ndim != 2 or not 0 <= image.min() <= image.max() <= 1:
            raise ValueError("it must be one picture, with levels from black to white")
    side = min(image.shape)
    top, left = ((length - side) // 2 for length in image.shape)
    square = image[top : top + side, left : left + side]
    return frozen(transform.resize(square, (_IMAGE_SIDE, _IMAGE_SIDE)))
