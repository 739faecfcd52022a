"""The MNI152 2009 template that nilearn ships, read without the seconds of importing nilearn."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

import nibabel as nib
import numpy as np

from bids_recog.errors import MissingInputError


@cache
def template(tissue: Literal["t1", "gm", "wm"]) -> tuple[np.ndarray, np.ndarray]:
    """The brain's T1 intensity or a tissue's probability, 0 to 255 at 1 mm, and its affine."""
    package = find_spec("nilearn")
    folder = Path(package.origin).parent if package and package.origin else Path("nilearn")
    path = folder / "datasets" / "data" / f"mni_icbm152_{tissue}_tal_nlin_sym_09a_converted.nii.gz"
    if not path.is_file():
        raise MissingInputError(f"{path}: the MNI template is missing. Reinstall nilearn.")
    image: Any = nib.load(path)
    return np.asarray(image.dataobj.get_unscaled(), dtype=np.uint8), image.affine
