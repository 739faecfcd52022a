"""Check the symmetry that flipping signs relies on."""

import numpy as np

# A skewness up to this leaves the family-wise error near its nominal level.
HARMLESS_SKEW = 0.1
# A cautious guess at how many voxels of a smooth map make one independent value.
VOXELS_A_VALUE = 30


def lopsided_sign(data: np.ndarray) -> int:
    """The sign of effect that (n_participants, n_voxels) data would find too easily, or 0.

    A long tail to the left makes large positive t values more common than flips suggest.
    """
    n_participants, n_voxels = data.shape
    sample = np.asarray(data[:, :: max(1, n_voxels // 8192)], float)
    errors = sample - sample.mean(axis=0)
    spread = errors.std(axis=0)
    if n_participants < 3 or not spread.any():
        return 0
    skew = np.median(((errors[:, spread > 0] / spread[spread > 0]) ** 3).mean(axis=0))
    uncertainty = np.sqrt(6 / n_participants / max(1, n_voxels / VOXELS_A_VALUE))
    return -int(np.sign(skew)) if abs(skew) > max(HARMLESS_SKEW, 3 * uncertainty) else 0
