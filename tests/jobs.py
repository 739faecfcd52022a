"""Run the app as a process of its own."""

import subprocess
import sys
import time

from tests.datasets import contents

PROGRAM = [sys.executable, "-m", "bids_recog"]


def results(folder):
    return {name: data for name, data in contents(folder).items() if name.endswith((".gz", ".tsv"))}


def start(bids, out, *flags, level="participant"):
    words = [*PROGRAM, bids, out, level, "--skip-bids-validation", *flags]
    return subprocess.Popen(
        [*map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
