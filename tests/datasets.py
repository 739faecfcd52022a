"""Small BIDS datasets and command runs for tests."""

import json
import shutil
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from io import StringIO

import nibabel as nib
import numpy as np
import pandas as pd

from bids_recog.cli.main import run_command
from bids_recog.derivatives.record import read_records

AFFINE = np.diag([3.0, 3.0, 3.0, 1.0])


@dataclass
class Ran:
    code: int
    out: str
    err: str

    def table(self):
        return pd.read_csv(StringIO(self.out), sep="\t", keep_default_na=False, na_values=["n/a"])


def command(*words):
    """Run `bids-recog` in this process."""
    out, err = StringIO(), StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        code = run_command([str(word) for word in words])
    return Ran(code, out.getvalue(), err.getvalue())


def app(bids, out, level, *words):
    """Run a level on one core, without the validator."""
    return command(bids, out, level, "--nprocs", 1, "--skip-bids-validation", *words)


def named(out, label, name):
    """The stored result of one analysis: a participant's, or the group's if `label` is None."""
    return next(record for record in read_records(out, label) if record.name == name)


def write(path, content):
    """Write text, bytes, a dict as JSON, a DataFrame as TSV or an array as NIfTI."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pd.DataFrame):
        content.to_csv(path, sep="\t", index=False, na_rep="n/a")
    elif isinstance(content, np.ndarray):
        image = nib.Nifti1Image(content, AFFINE)
        image.header.set_zooms((3, 3, 3, 2)[: content.ndim])
        nib.save(image, path)
    else:
        content = json.dumps(content) if isinstance(content, dict) else content
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def writable_copy(source, target):
    shutil.copytree(source, target, copy_function=shutil.copyfile)
    for folder in (target, *target.glob("**/")):
        folder.chmod(0o755)
    return target


def haxby_as_six(shared, root):
    """The twelve runs of the Haxby slice, dealt out as six stand-in participants of two runs."""
    source = shared / "data/haxby2001/bids-1slice"
    for name in ("dataset_description.json", "task-objectviewing_bold.json"):
        write(root / name, (source / name).read_bytes())
    for run in range(12):
        label = f"sub-{run // 2 + 1}"
        for ending in ("bold.nii.gz", "events.tsv"):
            original = source / f"sub-1/func/sub-1_task-objectviewing_run-{run + 1:02}_{ending}"
            name = f"{label}_task-objectviewing_run-{run % 2 + 1}_{ending}"
            write(root / label / "func" / name, original.read_bytes())
    return root


MOTION = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]
SPACE = "space-MNI152NLin2009cAsym"
GLM_STUDY = """
[glm.main]
task = "mem"
contrasts.ab = { a = 1, b = -1 }

[group]
permutations = 50
"""


def small_study(root, labels=("01",), runs=("run-1", "run-2"), study=GLM_STUDY, n_scans=60):
    """A dataset of 5 x 5 x 4 voxels with fMRIPrep's layout, in which `a` drives one corner."""
    from bids_recog.methods.regressors import trial_regressors

    write(root / "dataset_description.json", {"Name": "small", "BIDSVersion": "1.10.0"})
    write(root / "task-mem_bold.json", {"TaskName": "mem", "RepetitionTime": 2.0})
    if study:
        write(root / "code/bids-recog.toml", study)
    onsets = np.arange(6.0, 2 * n_scans - 20, 12)
    for label in labels:
        for run in runs:
            rng = np.random.default_rng(list(f"{label}{run}".encode()))
            kinds = rng.permutation(np.resize(["a", "b"], len(onsets)))
            events = pd.DataFrame({"onset": onsets, "duration": 2.0, "trial_type": kinds})
            write(run_file(root, label, run, "events.tsv"), events)
            response = trial_regressors(
                onsets, events["duration"].to_numpy(), 2.0 * np.arange(n_scans)
            )
            bold = rng.normal(1000, 5, (5, 5, 4, n_scans)).astype(np.float32)
            bold[:2, :2] += 60 * response @ (kinds == "a")
            files = {
                f"{SPACE}_desc-preproc_bold.nii.gz": bold,
                f"{SPACE}_desc-brain_mask.nii.gz": np.ones(bold.shape[:3], np.uint8),
                "desc-confounds_timeseries.tsv": pd.DataFrame(
                    rng.normal(0, 0.05, (n_scans, 6)), columns=MOTION
                ),
            }
            for ending, content in files.items():
                write(run_file(root / "derivatives/fmriprep", label, run, ending), content)
    return root


def run_file(root, label, run, ending):
    """The path of a file of task `mem`; `run` is such as `run-1` or `ses-1_run-1`."""
    session, _, number = run.rpartition("_")
    name = "_".join(filter(None, [f"sub-{label}", session, "task-mem", number, ending]))
    return root / f"sub-{label}" / session / "func" / name


def contents(folder):
    """Every file's bytes by its relative path, hidden ones too."""
    return {
        str(path.relative_to(folder)): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }
