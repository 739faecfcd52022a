"""The ways to rearrange data that leave them as likely under a null hypothesis.

A statistic is a function of weighted sums of the rows, so the small weights are rearranged and
the data never move. Rearrangement number 0 is the identity.
"""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class SignFlips:
    """Flip all the rows of a participant together. Needs errors that are symmetric about 0."""

    participant: np.ndarray  # (n_rows,), numbered from 0

    @property
    def n_distinct(self) -> int:
        return 2 ** (int(self.participant.max()) + 1)

    def numbered(self, weights: np.ndarray, numbers: range) -> np.ndarray:
        """Turn (n_sums, n_rows) weights into (len(numbers), n_sums, n_rows)."""
        return self._flip(weights, (np.array(numbers)[:, None] >> self.participant) & 1)

    def random(self, weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        bits = rng.integers(2, size=(count, self.participant.max() + 1))
        return self._flip(weights, bits[:, self.participant])

    @staticmethod
    def _flip(weights: np.ndarray, bits: np.ndarray) -> np.ndarray:
        return np.where(bits[:, None, :], -weights, weights)


@dataclass(frozen=True)
class Shuffles:
    """Permute rows within blocks. Needs errors that are alike within each block."""

    block: np.ndarray  # (n_rows,), numbered from 0

    @property
    def n_distinct(self) -> int:
        return math.prod(math.factorial(size) for size in np.bincount(self.block))

    def numbered(self, weights: np.ndarray, numbers: range) -> np.ndarray:
        # A number's digits, in a mixed radix, are the swaps of a Fisher-Yates shuffle.
        left, each = np.array(numbers), np.arange(len(numbers))
        orders = np.tile(np.arange(len(self.block)), (len(numbers), 1))
        for block in np.unique(self.block):
            rows = np.flatnonzero(self.block == block)
            for place, row in enumerate(rows[:-1]):
                left, digit = np.divmod(left, len(rows) - place)
                other = rows[place + digit]
                orders[each, row], orders[each, other] = orders[each, other], orders[each, row]
        return weights[:, orders].transpose(1, 0, 2)

    def random(self, weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        orders = np.empty((count, len(self.block)), np.intp)
        shuffled = np.argsort(self.block + rng.random(orders.shape), axis=1)
        orders[:, np.argsort(self.block, kind="stable")] = shuffled
        return weights[:, orders].transpose(1, 0, 2)
