"""Start Dask workers as batch jobs, from a file in dask-jobqueue's own format."""

import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
import dask_jobqueue
import yaml

from bids_recog.errors import RecogError, UsageError, suggestion
from bids_recog.text import read_text

_CLUSTERS = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "htcondor": "HTCondorCluster",
    "oar": "OARCluster",
    "moab": "MoabCluster",
}
_EXAMPLE = "jobs: 4\njobqueue:\n  slurm:\n    cores: 4\n    memory: 16GB"


def read_cluster_file(path: Path) -> tuple[str, dict[str, Any], int]:
    """The batch system, its settings and the number of jobs."""
    try:
        content = yaml.safe_load(read_text(path, limit=1_000_000))
    except (yaml.YAMLError, RecursionError) as error:
        raise UsageError(f"{path} is not valid YAML: {error}") from error
    systems = content.get("jobqueue") if isinstance(content, dict) else None
    if not (
        isinstance(systems, dict)
        and len(systems) == 1
        and isinstance(next(iter(systems.values())), dict)
    ):
        raise UsageError(f"{path} must describe one batch system, like this:\n{_EXAMPLE}")
    ((kind, settings),) = systems.items()
    settings = {str(key).replace("_", "-"): value for key, value in settings.items()}
    defaults = dask.config.get(f"jobqueue.{kind}", {})
    for keys, known in (
        (content, ("jobs", "jobqueue")),
        (systems, _CLUSTERS),
        (settings, defaults),
    ):
        for key in keys:
            if key not in known:
                raise UsageError(f"{path}: unknown key {key}. {suggestion(str(key), known)}")
    jobs = content.get("jobs", 1)
    if not isinstance(jobs, int) or jobs < 1:
        raise UsageError(f"{path}: jobs must be a whole number from 1.")
    for key in ("cores", "memory"):
        if not (settings.get(key) or defaults.get(key)):
            raise UsageError(f"{path}: jobqueue.{kind}.{key} is required, like this:\n{_EXAMPLE}")
    return kind, settings, jobs


@contextmanager
def start_cluster(path: Path) -> Iterator[Any]:
    kind, settings, jobs = read_cluster_file(path)
    make = getattr(dask_jobqueue, _CLUSTERS[kind])
    if shutil.which(command := make.job_cls.submit_command.split()[0]) is None:
        raise UsageError(f"--cluster submits jobs with {command}, which is not on the PATH here.")
    given = settings.pop("scheduler-options", None) or {}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"} | given
    config = {f"jobqueue.{kind}.{key}": value for key, value in settings.items()}
    with dask.config.set(config), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Using a temporary security object")
        try:
            # Whoever reaches a scheduler can run code on it, so it gets one-off TLS keys.
            cluster = make(n_workers=jobs, security=True, scheduler_options=scheduler)
        except (ValueError, TypeError, RuntimeError) as error:
            raise RecogError(f"The cluster of {path} did not start: {error}") from error
        with cluster:
            yield cluster
