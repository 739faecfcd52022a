"""Compile hot loops for this machine's CPU, and cache them where that is possible."""

import hashlib
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding
import numba

from bids_recog.caches import cache_folder
from bids_recog.version import __version__


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` without the GIL, so that threads can share out a kernel's batches."""
    options = {"nogil": True, "error_model": "numpy", **options}

    def decorate(function: Callable[..., Any]) -> Any:
        folder = _cache_folder()
        config: Any = numba.config
        # numba reads the folder while it decorates; other packages keep their own.
        before, config.CACHE_DIR = config.CACHE_DIR, folder or ""
        try:
            return numba.njit(cache=folder is not None, **options)(function)
        finally:
            config.CACHE_DIR = before

    return decorate


@cache
def _cache_folder() -> str | None:
    """A writable folder of this user's, for this version and this CPU alone.

    Nodes with different CPUs that shared one index could overwrite each other's entries.
    """
    cpu = llvmlite.binding.get_host_cpu_name() + llvmlite.binding.get_host_cpu_features().flatten()
    folder = cache_folder(f"{__version__}-{hashlib.sha256(cpu.encode()).hexdigest()[:12]}")
    return str(folder) if folder else None
