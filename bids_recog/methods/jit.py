"""Compile hot loops for this machine's CPU, and cache them where that is possible."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba

from bids_recog.version import __version__


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` without the GIL, so that threads can share out a kernel's batches."""
    options = {"nogil": True, "error_model": "numpy", **options}

    def decorate(function: Callable[..., Any]) -> Any:
        folder = _cache_folder()
        # numba reads the folder while it decorates; other packages keep their own.
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or ""
        try:
            return numba.njit(cache=folder is not None, **options)(function)
        finally:
            numba.config.CACHE_DIR = before

    return decorate


@cache
def _cache_folder() -> str | None:
    """A writable folder of this user's, for this version and this CPU alone.

    Nodes with different CPUs that shared one index could overwrite each other's entries.
    """
    cpu = llvmlite.binding.get_host_cpu_name() + llvmlite.binding.get_host_cpu_features().flatten()
    name = f"{__version__}-{hashlib.sha256(cpu.encode()).hexdigest()[:12]}"
    user = os.getuid() if hasattr(os, "getuid") else None
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for root in (os.environ.get("NUMBA_CACHE_DIR"), home, os.environ.get("TMPDIR", "/tmp")):
        if not root or root.startswith("~"):
            continue
        top = Path(root) / f"bids-recog-{user}"
        try:
            top.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so a folder that someone else prepared is not used.
            if user is not None and top.stat().st_uid != user:
                continue
            (top / name).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=top / name).close()
        except OSError:
            continue
        return str(top / name)
    return None
