"""A mask that the study file names, on the voxels of an analysis."""

from pathlib import Path

import numpy as np

from bids_recog.dataset.atlas import atlas_mask
from bids_recog.dataset.images import Grid, read_mask
from bids_recog.errors import DataError
from bids_recog.notes import Notes


def load_mask(mask: Path | str, atlas: Path | str, grid: Grid, notes: Notes) -> np.ndarray:
    """Which of the grid's voxels lie in an image file, or in a named part of the atlas."""
    if isinstance(mask, Path):
        volume = read_mask(mask, grid.mask.shape, grid.affine, notes)
    else:
        volume = atlas_mask(mask, atlas, grid.space, grid.mask.shape, grid.affine, notes)
    inside = volume[grid.mask]
    if not inside.any():
        raise DataError(
            f"The mask {mask} has none of the analysed voxels. Check its space, and that the "
            "scans and the other masks cover it."
        )
    return inside
