import nibabel as nib
import numpy as np
from nilearn.image import smooth_img

from bids_recog.methods.smoothing import smooth


def test_smoothing_is_nilearns_divided_by_the_smoothed_mask():
    rng, affine = np.random.default_rng(0), np.diag([2.0, 3.0, 4.0, 1.0])
    mask = np.zeros((24, 20, 18), bool)
    mask[7:-7, 6:-6, 5:-5] = rng.random((10, 8, 8)) < 0.8
    volumes = rng.normal(size=(*mask.shape, 19)) * mask[..., None]
    blurred, weight = (
        smooth_img(nib.Nifti1Image(values, affine), 6).get_fdata()[mask]
        for values in (volumes, mask * 1.0)
    )
    found = smooth(volumes[mask].T, mask, 6 / np.diag(affine)[:3])
    np.testing.assert_allclose(found, blurred.T / weight, atol=1e-5)
