"""Whole commands, as a user starts them: start-up, indexing, the demo and a full participant."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.measure import Row, seconds

# All three analyses, on the single encoding run of Soch et al.
_MORE_ANALYSES = """
[classify.scene]
task = "encoding"
classes.indoor = { scene = "indoor", trial_type = "novel" }
classes.outdoor = { scene = "outdoor", trial_type = "novel" }

[similarity.strength]
task = "encoding"
where = { trial_type = "novel" }
against = "later_strength"
"""


def _run(*words: object, cache: Path | None = None) -> None:
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    command = [sys.executable, "-m", "bids_recog", *map(str, words)]
    subprocess.run(command, check=True, capture_output=True, env=environment)


def _wall(*words: object, repeats: int = 1, cache: Path | None = None) -> float:
    return seconds(partial(_run, *words, cache=cache), repeats, cores=2)


def start_up(scale: int) -> list[Row]:
    return [Row("`bids-recog --help`", "", _wall("--help", repeats=5))] if scale == 1 else []


def indexing(scale: int) -> list[Row]:
    times = []
    for n_participants in (10, 1000 * scale):
        with tempfile.TemporaryDirectory() as folder:
            for label in range(n_participants):
                func = Path(folder, f"sub-{label}/func")
                func.mkdir(parents=True)
                for run in range(1, 5):
                    stem = f"sub-{label}_task-t_run-{run}"
                    (func / f"{stem}_events.tsv").write_text("onset\tduration\n1\t1\n")
                    (func / f"{stem}_bold.nii.gz").touch()
            (study := Path(folder, "study.toml")).write_text("format = 1")
            flags = ("--task", "t", "--participant-label", 5, "--study", study)
            times.append(_wall("trials", folder, *flags, repeats=3))
    job, size = "`trials` for one participant", f"a dataset of {1000 * scale:,}"
    return [Row(job, size, times[1], "the same in a dataset of 10", times[0])]


def demo(scale: int) -> list[Row]:
    if scale > 1:
        return []
    with tempfile.TemporaryDirectory() as folder:
        wall = _wall("demo", Path(folder, "demo"), "--nprocs", 2, cache=Path(folder, "cache"))
    return [
        Row("`bids-recog demo`", "12 participants", wall, remark="two cores; compiling included")
    ]


def participant(scale: int) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        bids, out, cache = (Path(folder, name) for name in ("bids", "out", "cache"))
        voxel_size = 3 / scale ** (1 / 3)
        _run(
            "simulate",
            bids,
            "--paradigm",
            "encoding",
            "--participants",
            1,
            "--voxel-size",
            voxel_size,
        )
        with (bids / "code/bids-recog.toml").open("a") as study:
            study.write(_MORE_ANALYSES)
        words = (bids, out, "participant", "--nprocs", 2, "--mem", f"{2 * scale}G", "--overwrite")
        remarks = ["two cores; first run, compiling included", "two cores; kernels cached"]
        job = "A participant: classification, similarity, a GLM, 19 models and the report"
        size = f"206 scans, {70_000 * scale:,} voxels"
        return [
            Row(job, size, _wall(*words, cache=cache), remark=text)
            for text in remarks[: 2 if scale == 1 else 1]
        ]


BENCHMARKS: dict[str, Callable[[int], list[Row]]] = {
    "help": start_up,
    "indexing": indexing,
    "demo": demo,
    "participant": participant,
}
