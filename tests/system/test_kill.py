"""Jobs that are killed, and disks that fill up."""

import gzip
import json
import os
import subprocess
import time

import numpy as np
import pytest

from tests.datasets import GLM_STUDY, contents, small_study
from tests.jobs import PROGRAM, start

pytestmark = pytest.mark.kill

STUDY = (
    GLM_STUDY
    + '[classify.ab]\ntask = "mem"\nclasses.a = { trial_type = "a" }\nclasses.b = { trial_type = '
    '"b" }\n'
)
LEVELS = ("participant", "group")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("whole")
    bids = small_study(root / "bids", ["01", "02", "03"], study=STUDY)
    for level in LEVELS:
        assert start(bids, root / "out", "--nprocs", 1, level=level).wait() == 0
    return bids, contents(root / "out")


def assert_nothing_broken(out):
    for name, content in contents(out).items():
        if ".partial-" not in name and name.endswith(".gz"):
            assert gzip.decompress(content)
        elif ".partial-" not in name and name.endswith(".json"):
            assert json.loads(content)


@pytest.mark.parametrize("moment", range(20))
def test_a_rerun_after_a_kill_gives_the_uninterrupted_result(study, tmp_path, moment):
    bids, expected = study
    out, level = tmp_path / "out", "group" if moment % 4 == 3 else "participant"
    if level == "group":
        assert start(bids, out, "--nprocs", 1).wait() == 0
    # The moment is a random number of files into the level, which holds at any machine's speed.
    n_own = sum(name.startswith("group") == (level == "group") for name in expected)
    n_files = len(contents(out)) + np.random.default_rng(moment).integers(1, n_own - 5)
    job = start(bids, out, "--nprocs", 1 + moment % 2, level=level)
    while job.poll() is None and sum(len(files) for _, _, files in os.walk(out)) < n_files:
        time.sleep(0.001)
    job.kill()
    assert job.wait() == -9
    time.sleep(0.5)
    assert_nothing_broken(out)
    for rerun in LEVELS[LEVELS.index(level) :]:
        assert start(bids, out, "--nprocs", 1, level=rerun).wait() == 0
    assert contents(out) == expected


@pytest.mark.parametrize("size", ["40k", "200k", "900k"])
def test_a_disk_that_really_fills_up(study, tmp_path, size):
    bids, expected = study
    if subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", tmp_path]).returncode:
        pytest.skip("mounting a small file system needs root")
    try:
        words = [*PROGRAM, bids, tmp_path, "participant", "--nprocs", "1", "--skip-bids-validation"]
        done = subprocess.run(words, capture_output=True, text=True)
        assert done.returncode == 74 and "Traceback" not in done.stderr
        assert_nothing_broken(tmp_path)
        subprocess.run(["mount", "-o", "remount,size=100m", tmp_path], check=True)
        for level in LEVELS:
            assert start(bids, tmp_path, "--nprocs", 1, level=level).wait() == 0
        assert contents(tmp_path) == expected
    finally:
        subprocess.run(["umount", tmp_path], check=True)
