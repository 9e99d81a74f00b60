"""Images as sparse arrays of wavelet coefficients."""

import numpy as np
import pywt

from gaugebench.numerics.checks import Array


class SparseImage:
    """An image in [0, 1] with its orthonormal Haar coefficients, the small ones set to zero."""

    def __init__(self, image: Array, levels: int = 4, cutoff: float = 0.04) -> None:
        exact, self._layout = pywt.coeffs_to_array(pywt.wavedec2(image, "haar", level=levels))
        self.image = image
        self.coefficients = np.where(np.abs(exact) > cutoff, exact, 0.0)

    def synthesise(self, coefficients: Array) -> Array:
        """Return the image that has these coefficients."""
        return pywt.waverec2(pywt.array_to_coeffs(coefficients, self._layout, "wavedec2"), "haar")

    def psnr(self, coefficients: Array) -> float:
        """Return their image's peak signal-to-noise ratio in decibels, against the original."""
        mean_squared_error = np.mean((self.synthesise(coefficients) - self.image) ** 2)
        return float(-10 * np.log10(mean_squared_error))


def stand_in() -> Array:
    """Return scikit-image's bundled photograph "camera", averaged down to 256 x 256."""
    from skimage.data import camera

    return camera().reshape(256, 2, 256, 2).mean(axis=(1, 3)) / 255
