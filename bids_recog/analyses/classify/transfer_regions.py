"""The group test of a transfer, in regions."""

import numpy as np
import pandas as pd

from bids_recog.analyses import inference
from bids_recog.analyses.classify import cells, stored
from bids_recog.analyses.context import Group
from bids_recog.derivatives.results import Results
from bids_recog.methods.scramble import gate, mean_difference, scramble_test
from bids_recog.study.classify import Classify, Transfer

_COLUMNS = {
    "gated": "Whether accuracy is above chance across participants (one-sided t test, p < .05).",
    "effect": "A: the mean of the effect over participants.",
    "specificity": "B: the size of A less that of the control's mean.",
    "p_effect": "The share of scrambles with an A at least as large.",
    "p_specificity": "The share of scrambles with a B at least as large.",
    "p_fwe": "The larger p times the number of gated regions; 1 unless gated with A and B > 0.",
    "p_fwe_windows": "p_fwe times the number of windows.",
}


def infer_transfer_regions(
    settings: Classify, group: Group, accuracy: pd.DataFrame, results: Results
) -> None:
    transfer = settings.transfer
    assert transfer is not None
    labels, regions = list(accuracy.index), list(accuracy.columns)
    sides = {label: stored.read_sides(group.records[label], transfer) for label in labels}
    evidence = {
        window: {x: stored.read_regions(group.records[x], window, regions) for x in labels}
        for window in transfer.windows
    }
    values = {
        (name, window): np.array(
            [_difference(evidence[window][x], sides[x], name, window) for x in labels]
        )
        for name in transfer.differences
        for window in transfer.windows
    }
    for level, rows in inference.subsets(group, labels).items():
        own = {labels[row]: sides[labels[row]] for row in rows}
        gated = np.ones(len(regions), bool)
        if transfer.readout == "classifier":
            gated = gate(accuracy.to_numpy()[rows], 1 / len(settings.classes))
        tables = [
            _scramble(transfer, group, own, window, evidence[window], gated, regions, results)
            for window in transfer.windows
            if cells.is_testable(transfer, own, window, results)
        ]
        if tables:
            table = pd.concat(tables)
            table["p_fwe_windows"] = np.minimum(table["p_fwe"] * len(tables), 1)
            notes = {
                name: {"Description": text} for name, text in _COLUMNS.items() if name in table
            }
            sidecar = {"Description": "The scramble test in each region and window.", **notes}
            results.table(table, "scrambles", sidecar, group=level)
        profiles = {
            region: cells.across_windows({key: v[rows, index] for key, v in values.items()})
            for index, region in enumerate(regions)
        }
        table = pd.concat(profiles, names=["region"]).reset_index(level=0)
        text = "Each difference in each region and window, averaged over participants."
        results.table(table, "differences", {"Description": text}, group=level)
    for window in transfer.windows:
        in_window = {name: values[name, window] for name in transfer.differences}
        for comparison, (measure, tested) in cells.across_participants(transfer, in_window).items():
            frame = pd.DataFrame(tested, index=labels, columns=regions).dropna()
            if len(frame) > 1:
                measure = f"{measure} in window '{window}'"
                inference.infer_regions(
                    group,
                    results,
                    frame,
                    measure,
                    tail="positive",
                    comparison=comparison,
                    window=window,
                )


def _difference(evidence: np.ndarray, sides: stored.Sides, name: str, window: str) -> np.ndarray:
    own = sides.of(name, window)
    return np.full(evidence.shape[1], np.nan) if own is None else mean_difference(evidence, own)


def _scramble(
    transfer: Transfer,
    group: Group,
    sides: dict[str, stored.Sides],
    window: str,
    evidence: dict[str, np.ndarray],
    gated: np.ndarray,
    regions: list[str],
    results: Results,
) -> pd.DataFrame:
    cells.count_trials(transfer, sides, group.memory)
    effect, control = cells.gather_differences(transfer, sides, window, evidence.__getitem__)
    found = scramble_test(effect, control, transfer.scrambles, seed=group.seed)
    cells.warn_if_too_few(found, group.settings.alpha, transfer.scrambles, results)
    table = pd.DataFrame({"region": regions, "window": window, "gated": gated})
    table = table.assign(effect=found.a, p_effect=found.p_a)
    if control:
        table = table.assign(specificity=found.b, p_specificity=found.p_b)
    corrected = np.minimum(np.maximum(found.p_a, found.p_b) * gated.sum(), 1)
    return table.assign(p_fwe=np.where(gated & (found.a > 0) & (found.b > 0), corrected, 1))
