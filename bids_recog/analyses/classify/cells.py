"""Who takes part in the scramble test of a window, and what the tests beside it are given."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bids_recog.analyses.classify.stored import Sides
from bids_recog.errors import listing
from bids_recog.methods.scramble import Difference, Scrambled
from bids_recog.notes import Notes, plural
from bids_recog.study.classify import Transfer


def tested_names(transfer: Transfer) -> list[str]:
    """The effect, and the control if there is one."""
    return [name for name in (transfer.effect, transfer.control) if name is not None]


def is_testable(transfer: Transfer, sides: Mapping[str, Sides], window: str, notes: Notes) -> bool:
    """Name everyone with an empty cell; false if that leaves a difference with nobody."""
    for name in tested_names(transfer):
        empty = [label for label, own in sides.items() if own.of(name, window) is None]
        if len(empty) == len(sides):
            notes.warn(f"Window '{window}' is not tested: nobody has both cells of '{name}'.")
            return False
        always = [x for x in empty if all(sides[x].of(name, w) is None for w in transfer.windows)]
        here = [label for label in empty if label not in always]
        for labels, where in ((always, ""), (here, f" in window '{window}'")):
            if labels:
                who = listing((f"sub-{label}" for label in labels), 100)
                notes.warn(f"Left out of difference '{name}'{where} for an empty cell: {who}.")
    return True


def make_difference(
    label: str, sides: Sides, name: str, window: str, evidence: np.ndarray
) -> list[Difference]:
    """A participant's part in a difference, or nothing. `evidence` is of its member trials."""
    own, members = sides.of(name, window), sides.members(name)
    if own is None:
        return []
    strata = sides.runs if sides.transfer.scramble_within == "run" else np.zeros_like(sides.runs)
    return [Difference(evidence, own[members], strata[members], label)]


def warn_if_too_few(scrambled: Scrambled, threshold: float, n_asked: int, notes: Notes) -> None:
    if 1 / scrambled.n_scrambles >= threshold:
        cure = "trials or participants" if scrambled.n_scrambles <= n_asked else "scrambles"
        notes.warn(
            f"With {plural(scrambled.n_scrambles - 1, 'scramble')} no p can be below "
            f"{threshold:g}, "
            f"so nothing can pass the scramble test. That needs more {cure}."
        )


def across_participants(
    transfer: Transfer, values: Mapping[str, np.ndarray]
) -> dict[str, tuple[str, np.ndarray]]:
    """By comparison: its name in a sentence, and its (n_participants, n) values; NaN for none.

    `values` holds each difference likewise. The control is signed so that its mean is positive.
    """
    effect = values[str(transfer.effect)]
    tests = {"effect": (f"the difference '{transfer.effect}'", effect)}
    if transfer.control is not None:
        control = values[transfer.control]
        aligned = control * np.where(np.nansum(control, axis=0) < 0, -1, 1).astype(control.dtype)
        tests["specific"] = (f"'{transfer.effect}' less '{transfer.control}'", effect - aligned)
    return tests


def across_windows(values: Mapping[tuple[str, str], np.ndarray]) -> pd.DataFrame:
    """The mean and its standard error, from participants' values by (difference, window)."""
    series = {key: pd.Series(own, dtype=float) for key, own in values.items()}
    rows = [[*key, own.mean(), own.sem(), own.count()] for key, own in series.items()]
    return pd.DataFrame(rows, columns=["difference", "window", "mean", "sem", "n_participants"])
