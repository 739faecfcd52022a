"""How methods hand out independent batches without knowing where they run."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")

DEFAULT_SEED = 0


class Workers(Protocol):
    """Threads, or a cluster.

    `function` must return its result, not write it into shared memory, and must be a
    module-level function or a `functools.partial` of one, which carries the large arrays.
    Batches must not depend on the number of workers, so that results do not either.
    """

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], label: str = ""
    ) -> Iterator[Result]:
        """Yield `function(item)` in the order of `items`. A `label` gets a progress bar."""
        ...


class Serial:
    """Run every batch in the calling thread."""

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], label: str = ""
    ) -> Iterator[Result]:
        return (function(item) for item in items)


SERIAL = Serial()


def batches(n_items: int, batch_size: int) -> list[slice]:
    """Cut `range(n_items)` into consecutive slices."""
    starts = range(0, n_items, batch_size)
    return [slice(start, min(start + batch_size, n_items)) for start in starts]


def generator(seed: int, *stream: int | str) -> np.random.Generator:
    """An independent random stream for a seed and a name, such as ("flips", batch number)."""
    return np.random.default_rng([seed, *"/".join(map(str, stream)).encode()])
