"""The CPUs and memory that a job may use, and the workers that keep to them."""

import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)
from threadpoolctl import threadpool_limits

from bids_recog.execution.threads import Threads
from bids_recog.methods.workers import Workers

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def usable_cpus() -> int:
    """By the affinity mask and the container's quota."""
    from joblib import cpu_count

    return cpu_count()


def usable_memory() -> int:
    """Bytes: the least of the machine's memory, the container's limit and Slurm's grant."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20)
    return min((limit for limit in limits if limit > 0), default=8 * 2**30)


@contextmanager
def open_workers(
    nprocs: int | None = None, scheduler: str | None = None, cluster: Path | None = None
) -> Iterator[Workers]:
    """Threads, or Dask if it is asked for. BLAS keeps to one thread, so results never vary."""
    with threadpool_limits(1):
        if scheduler is None and cluster is None:
            yield Threads(nprocs or usable_cpus())
            return
        from bids_recog.execution.dask import dask_workers

        with dask_workers(scheduler, cluster) as workers:
            yield workers


@contextmanager
def workers_for(args: Namespace) -> Iterator[Workers]:
    """The workers that a command's flags ask for."""
    flags = vars(args)
    with open_workers(args.nprocs, flags.get("scheduler"), flags.get("cluster")) as workers:
        yield workers
