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
