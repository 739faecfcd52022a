"""Workers on a Dask cluster."""

import logging
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from bids_recog.errors import InputOutputError, RecogError, UsageError
from bids_recog.execution.progress import tracked
from bids_recog.methods.workers import Item, Result
from bids_recog.version import __version__

log = logging.getLogger(__name__)

# Enough to keep a large cluster busy, and few enough that waiting results stay small.
_MOST_PENDING = 512


class _Sealed:
    """Keeps Dask from searching a value for tasks and keys."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _receive(function: _Sealed, version: str) -> _Sealed:
    if version != __version__:
        raise UsageError(
            f"A Dask worker has bids-recog {__version__}, but this is {version}. Start the "
            "workers from the same installation."
        )
    return function


def _call(function: _Sealed, item: _Sealed) -> Any:
    # Not restored afterwards: the worker's other threads may be in the middle of a batch.
    threadpool_limits(1)
    return function.value(item.value)


class DaskWorkers:
    def __init__(self, client: Any) -> None:
        self.client = client

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], label: str = ""
    ) -> Iterator[Result]:
        return tracked(self._results(function, items), len(items), label)

    def _results(
        self, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterator[Result]:
        from distributed import KilledWorker

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task, unlike scattered data, can be made again when its worker dies.
            shared = self.client.submit(_receive, _Sealed(function), __version__, pure=False)
        pending: deque[Any] = deque()
        try:
            for item in items:
                pending.append(self.client.submit(_call, shared, _Sealed(item), pure=False))
                if len(pending) > _MOST_PENDING:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except KilledWorker as error:
            raise RecogError(
                "Several Dask workers died on one task, most likely for want of memory or time. "
                "Give them more and run again; finished work is kept."
            ) from error


@contextmanager
def dask_workers(scheduler: str | None, cluster: Path | None) -> Iterator[DaskWorkers]:
    if scheduler and cluster:
        raise UsageError("--scheduler and --cluster name different clusters. Give one of them.")
    try:
        from distributed import Client

        from bids_recog.execution.jobqueue import start_cluster
    except ImportError as error:
        raise UsageError(
            "--scheduler and --cluster need Dask. Install bids-recog with its extra: "
            'pip install ".[cluster]".'
        ) from error
    with ExitStack() as stack:
        address = stack.enter_context(start_cluster(cluster)) if cluster else scheduler
        try:
            client = stack.enter_context(Client(address, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputOutputError(
                f"No Dask scheduler answers at {scheduler} ({error}). Check the address."
            ) from error
        if not client.nthreads():
            log.info("Waiting for Dask workers to start.")
        yield DaskWorkers(client)
