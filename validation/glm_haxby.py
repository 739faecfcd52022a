"""GLMs and their comparison on the real BOLD of Haxby et al. (2001), through the command."""

import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from bids_recog.derivatives.record import Record, read_records
from bids_recog.pipeline.levels import run_level
from bids_recog.pipeline.options import Options

_SHIFT = -7.5
STUDY = f"""
[input]
mask = "MASK"
confounds = "none"
[tasks.objectviewing]
onset_shift = {_SHIFT}
[glm.blocks]
task = "objectviewing"
contrasts.house = {{ house = 1, face = -1 }}
contrasts.cat = {{ cat = 1 }}
contrasts.any = [{{ house = 1, face = -1 }}, {{ cat = 1, face = -1 }}]
[glm.points]
task = "objectviewing"
duration = 0
[compare.duration]
models = ["points", "blocks"]
"""


def mask_path(material: Path) -> Path:
    return material / "data/haxby2001/masks/1slice_mask.nii.gz"


def analyse(material: Path, folder: Path) -> dict[str, Record]:
    study = folder / "study.toml"
    study.write_text(STUDY.replace("MASK", mask_path(material).as_posix()))
    bids = material / "data/haxby2001/bids-1slice"
    run_level(
        "participant",
        Options(
            bids, folder / "out", study=study, use_raw=True, nprocs=1, skip_bids_validation=True
        ),
    )
    return {record.name: record for record in read_records(folder / "out", "1")}


def against_nilearn(material: Path, record: Record) -> dict[str, tuple[float, float]]:
    """By map: the correlation with nilearn's, and the ratio of their norms."""
    from nilearn.glm.first_level import FirstLevelModel

    folder = material / "data/haxby2001/bids-1slice/sub-1/func"
    events = [pd.read_csv(path, sep="\t") for path in sorted(folder.glob("*_events.tsv"))]
    events = [own.assign(onset=own["onset"] + _SHIFT) for own in events]
    mask, found = nib.load(mask_path(material)), {}
    with warnings.catch_warnings():
        # It remarks on the given mask, and on one contrast serving all runs.
        warnings.simplefilter("ignore")
        model = FirstLevelModel(t_r=2.5, hrf_model="spm", high_pass=1 / 128, mask_img=mask)
        model.fit(sorted(folder.glob("*_bold.nii.gz")), events)
        for contrast, formula in (("house", "house - face"), ("cat", "cat")):
            maps = model.compute_contrast(formula, output_type="all")
            names = {
                "effect": "effect_size",
                "variance": "effect_variance",
                "t": "stat",
                "z": "z_score",
            }
            for stat, name in names.items():
                ours, grid = record.map(contrast=contrast, stat=stat)
                theirs = maps[name].get_fdata()[grid.mask]
                ratio = np.linalg.norm(ours) / np.linalg.norm(theirs)
                found[f"{contrast} {stat}"] = (np.corrcoef(ours, theirs)[0, 1], float(ratio))
    return found


def blocks_against_points(records: dict[str, Record]) -> np.ndarray:
    """The log Bayes factor for blocks, in voxels that tell houses from faces at |z| > 5."""
    z, _ = records["blocks"].map(contrast="house", stat="z")
    return records["duration"].map(model="blocks", stat="lbf")[0][np.abs(z) > 5]
