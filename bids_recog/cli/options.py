"""Flags that several commands share. Importing this must stay quick, for `--help`."""

import argparse
import re
from pathlib import Path
from typing import Any

# A flag that takes a list, and may be repeated.
SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 1")
    return int(text)


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 0")
    return int(text)


def memory_size(text: str) -> int:
    """Bytes. A bare number is megabytes, as in fMRIPrep and Slurm.

    >>> memory_size("8G") == memory_size("8192")
    True
    """
    found = re.fullmatch(r"(\d+\.?\d*)\s*(?:([kmgt])i?b?)?", text.strip().lower())
    if not found or float(found[1]) == 0:
        raise argparse.ArgumentTypeError(f"'{text}' is not a size such as 8G or 8000M")
    return int(float(found[1]) * 1024 ** ("kmgt".index(found[2] or "m") + 1))


def add_seed(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--random-seed",
        type=_seed,
        default=0,
        metavar="N",
        help="seed of every random draw (default: 0)",
    )


def add_resources(parser: argparse._ActionsContainer, cluster: bool = False) -> None:
    """The flags that `execution.resources.workers_for(args)` reads."""
    parser.add_argument(
        "--nprocs",
        "--n-cpus",
        type=positive,
        metavar="N",
        help="CPUs to use (default: all that this process may use)",
    )
    if not cluster:
        return
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    parser.add_argument(
        "--cluster",
        type=Path,
        metavar="FILE",
        help="run on a cluster that dask-jobqueue starts from this file",
    )
