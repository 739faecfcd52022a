"""Gaussian smoothing within a mask."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

_FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))


def smooth(
    data: np.ndarray, mask: np.ndarray, fwhm: Sequence[float] | np.ndarray, batch_size: int = 16
) -> np.ndarray:
    """Smooth (n_scans, n_voxels) data: G(data·mask) / G(mask), with `fwhm` in voxels an axis.

    The division keeps voxels outside the mask from darkening its edge. Each axis is one matrix
    product, which is several times quicker than a convolution at the size of a brain.
    """
    mask = mask[ndimage.find_objects(mask.astype(np.uint8))[0]]
    kernels = [
        ndimage.gaussian_filter1d(np.eye(size), width / _FWHM_PER_SIGMA, mode="constant")
        if width > 0
        else np.eye(size)
        for size, width in zip(mask.shape, fwhm, strict=True)
    ]
    along_x, along_y, along_z = (kernel.astype(np.float32) for kernel in kernels)
    inside = np.flatnonzero(mask)

    def blur(values: np.ndarray) -> np.ndarray:
        volumes = np.zeros((len(values), mask.size), np.float32)
        volumes[:, inside] = values
        volumes = volumes.reshape(-1, mask.shape[2]) @ along_z
        volumes = along_y @ volumes.reshape(-1, *mask.shape[1:])
        volumes = along_x @ volumes.reshape(len(values), mask.shape[0], -1)
        return np.take(volumes.reshape(len(values), -1), inside, axis=1)

    weight = blur(np.ones((1, len(inside)), np.float32))
    smoothed = np.empty(data.shape, np.float32)
    for start in range(0, len(data), batch_size):
        smoothed[start : start + batch_size] = blur(data[start : start + batch_size]) / weight
    return smoothed
