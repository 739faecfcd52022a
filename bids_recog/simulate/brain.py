"""The voxels that are simulated."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from bids_recog.dataset.template import template
from bids_recog.simulate.paradigm import Region

SPACE = "MNI152NLin2009cAsym"
_INSIDE_ABOVE = 50


@dataclass(frozen=True, eq=False)
class Brain:
    """A mask, its affine, and the mean BOLD intensity of each voxel of `volume[mask]`."""

    mask: np.ndarray
    affine: np.ndarray
    baseline: np.ndarray

    @cached_property
    def coordinates(self) -> np.ndarray:
        """(n_voxels, 3) in millimetres."""
        return apply_affine(self.affine, np.argwhere(self.mask))

    def voxels_in(self, region: Region) -> np.ndarray:
        """Indices of a region's voxels. On a coarse grid its spheres grow to a voxel's width."""
        radius = max(region.radius, np.abs(self.affine[:3, :3]).max())
        offsets = self.coordinates[:, None] - np.asarray(region.centres, float)
        return np.flatnonzero(np.linalg.norm(offsets, axis=2).min(axis=1) <= radius)

    def volume(self, values: np.ndarray) -> np.ndarray:
        volume = np.zeros(self.mask.shape, values.dtype)
        volume[self.mask] = values
        return volume


@cache
def mni_brain(voxel_size: float) -> Brain:
    """The MNI template's brain, with one empty voxel around it. At 3 mm it has 70,000 voxels."""
    t1, t1_affine = template("t1")
    inside = np.nonzero(t1[::2, ::2, ::2] > _INSIDE_ABOVE)
    corners = apply_affine(t1_affine, 2 * np.array([np.min(inside, 1), np.max(inside, 1)]))
    first, last = np.round(corners / voxel_size).astype(int) + np.array([[-1], [1]])
    affine = np.diag([voxel_size, voxel_size, voxel_size, 1.0])
    affine[:3, 3] = first * voxel_size
    sampled = ndimage.affine_transform(
        t1, np.linalg.inv(t1_affine) @ affine, output_shape=tuple(last - first + 1), order=0
    )
    mask = ndimage.binary_fill_holes(sampled > _INSIDE_ABOVE)
    # T2* contrast is roughly the reverse of T1: fluid is bright and white matter dark.
    return Brain(mask, affine, 1100 - 1.6 * sampled[mask].astype(np.float32))


def box_brain(
    shape: tuple[int, int, int], voxel_size: float = 3.0, centre: tuple[float, ...] = (0, 0, 0)
) -> Brain:
    """A small block of voxels around `centre`, for calibrations over many studies."""
    affine = np.diag([voxel_size, voxel_size, voxel_size, 1.0])
    affine[:3, 3] = np.asarray(centre) - voxel_size * (np.array(shape) - 1) / 2
    return Brain(np.ones(shape, bool), affine, np.full(np.prod(shape), 800, np.float32))
