"""Run each benchmark in a process of its own, and write the table of docs/performance.md."""

import argparse
import importlib
import json
import os
import pkgutil
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from benchmarks.measure import Row
from bids_recog.execution import ONE_THREAD

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/performance.md"
# Finished measurements, so that some can be repeated without the rest.
STORE = ROOT / "build/benchmarks.json"
TITLES = {1: "At the usual size", 10: "At ten times the size"}


def benchmarks() -> dict[str, Callable[[int], list[Row]]]:
    names = [module.name for module in pkgutil.iter_modules([str(ROOT / "benchmarks")])]
    modules = {
        name: importlib.import_module(f"benchmarks.{name}") for name in names if name[0] != "_"
    }
    return {
        f"{area}.{name}": function
        for area, module in modules.items()
        for name, function in getattr(module, "BENCHMARKS", {}).items()
    }


def measure(name: str, scale: int) -> dict[str, Any]:
    """A benchmark's rows, and the peak resident memory of its processes together."""
    words = [sys.executable, "-m", "benchmarks", name, "--scale", str(scale), "--child"]
    output, peak = STORE.with_name("benchmark-output.txt"), 0
    with output.open("w") as file:
        child = psutil.Popen(words, cwd=ROOT, env=os.environ | ONE_THREAD, stdout=file)
        while child.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in (child, *child.children(True))))
            time.sleep(0.1)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, words)
    return {"rows": json.loads(output.read_text().splitlines()[-1]), "peak": peak}


def duration(seconds: float) -> str:
    if seconds < 0.1:
        return f"{1000 * seconds:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 600 else f"{seconds / 60:,.0f} min"


def table(measured: list[dict[str, Any]], with_peers: bool) -> list[str]:
    peers = ["Peer", "Peer's time", "Ratio"] if with_peers else []
    lines = [["Job", "Size", "Time", *peers, "Peak memory", "Remark"]]
    lines.append(["---"] * len(lines[0]))
    for result in measured:
        for row in (Row(**values) for values in result["rows"]):
            peer = [""] * len(peers)
            if peers and row.peer_seconds:
                ratio = row.peer_seconds / row.seconds
                peer = [
                    row.peer,
                    duration(row.peer_seconds),
                    f"{ratio:,.{0 if ratio >= 10 else 2}f}×",
                ]
            memory = f"{result['peak'] / 2**30:.2f} GB"
            lines.append([row.job, row.size, duration(row.seconds), *peer, memory, row.remark])
    return ["| " + " | ".join(cells) + " |" for cells in lines]


def machine() -> str:
    cpu = platform.processor()
    with suppress(OSError, IndexError):
        cpu = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "numba", "nilearn", "mne", "rsatoolbox")
    )
    python = platform.python_version()
    return f"Measured on {os.cpu_count()} cores ({cpu}), with Python {python}, {packages}."


def write_page(stored: dict[str, Any], names: list[str]) -> None:
    lines = [machine()]
    for scale, title in TITLES.items():
        lines += [
            "",
            f"### {title}",
            "",
            *table([stored[f"{n}@{scale}"] for n in names], scale == 1),
        ]
    start, end = "<!-- table -->", "<!-- end of table -->"
    before, _, rest = PAGE.read_text().partition(start)
    PAGE.write_text("\n".join([before + start, *lines, end + rest.partition(end)[2]]))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="areas or benchmarks to run (default: all)")
    parser.add_argument("--scale", type=int, choices=TITLES, help="only this size")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        area, _, name = args.names[0].partition(".")
        rows = importlib.import_module(f"benchmarks.{area}").BENCHMARKS[name](args.scale)
        print("\n" + json.dumps([asdict(row) for row in rows], default=float))
        return
    known = list(benchmarks())
    chosen = [n for n in known if not args.names or {n, n.partition(".")[0]} & {*args.names}]
    if not chosen:
        parser.error(f"choose from: {', '.join(known)}")
    STORE.parent.mkdir(exist_ok=True)
    stored = json.loads(STORE.read_text()) if STORE.exists() else {}
    for scale in [args.scale] if args.scale else TITLES:
        for name in chosen:
            stored[f"{name}@{scale}"] = result = measure(name, scale)
            STORE.write_text(json.dumps(stored))
            print(f"{name}, scale {scale}", *table([result], True)[2:], sep="\n", flush=True)
    if all(f"{name}@{scale}" in stored for name in known for scale in TITLES):
        write_page(stored, known)


main()
