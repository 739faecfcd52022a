"""Workers on the threads of this process."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from bids_recog.execution.progress import tracked
from bids_recog.methods.workers import Item, Result


class Threads:
    """Kernels, BLAS and zlib release the GIL, so threads share work without copying data."""

    def __init__(self, n_threads: int) -> None:
        self.n_threads = n_threads

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], label: str = ""
    ) -> Iterator[Result]:
        serial = self.n_threads == 1 or len(items) == 1
        results = (function(item) for item in items) if serial else self._pooled(function, items)
        return tracked(results, len(items), label)

    def _pooled(
        self, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterator[Result]:
        pool = ThreadPoolExecutor(self.n_threads)
        pending: deque[Future[Result]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                # A short queue bounds the memory of results that nobody has taken yet.
                if len(pending) > 2 * self.n_threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
