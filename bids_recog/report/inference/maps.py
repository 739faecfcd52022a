"""Voxel-wise tests in a report: the finding, the map and the table."""

import nibabel as nib
import numpy as np
import pandas as pd

from bids_recog.derivatives.names import ENDINGS
from bids_recog.derivatives.record import Record
from bids_recog.notes import plural
from bids_recog.report.inference import words
from bids_recog.report.inference.words import Test
from bids_recog.report.section import Section
from bids_recog.report.wording import joined, p_value

_OTHER_CORRECTIONS = {"pvoxel": "voxel by voxel", "ptfce": "by TFCE"}
_SHOWN_WHEN_NULL = 5
_HEADERS = {
    "cluster": "Cluster",
    "n_voxels": "Voxels",
    "p_fwe": "p (cluster)",
    "peak_stat": "Peak",
    "p_voxel": "p (peak)",
    "region": "Label at the peak",
    "regions": "Extends over",
}


def show_clusters(
    section: Section, table: pd.DataFrame, caption: str, folded: bool = False, **headers: str
) -> None:
    """A cluster table in words. `headers` name columns, such as peak_stat="Peak t"."""
    if table.empty:
        return
    unlabelled = [
        name for name in ("region", "regions") if name in table and table[name].isna().all()
    ]
    table = table.drop(columns=["sign", "significant", "peak_effect", *unlabelled], errors="ignore")
    order = [name for name in (*list(_HEADERS)[:5], *"xyz") if name in table]
    table = table[order + [name for name in table.columns if name not in order]]
    formats = dict.fromkeys("xyz", "z.0f")
    section.table(table.rename(columns=_HEADERS | headers), caption, formats, folded)


def show_maps(record: Record, section: Section, test: Test, main: bool) -> None:
    table = record.table("clusters", **test["entities"])
    found = table[table["p_fwe"] <= words.level(test)]
    section.heading(words.title(test))
    (section.finding if main else section.paragraph)(_finding(test, table, found, section.findings))
    section.paragraph(_corrections(test))
    _draw(record, section, test, main)
    peak = f"Peak {test['statistic']}"
    caption = "Significant clusters. A cluster's p does not say which of its voxels has the effect."
    show_clusters(section, found, caption, peak_stat=peak)
    rest = table.drop(found.index).head(_SHOWN_WHEN_NULL)
    show_clusters(
        section, rest, "The largest clusters that are not significant", True, peak_stat=peak
    )
    peaks = record.table("peaks", **test["entities"])
    peaks = peaks[peaks["cluster"].isin(found["cluster"])]
    if len(peaks) > len(found):
        show_clusters(section, peaks, "Peaks at least 12 mm apart", True, peak_stat=peak)


def show_coverage(section: Section, test: Test) -> None:
    if costly := {label: lost for label, lost in test["cost"].items() if lost}:
        table = pd.DataFrame(
            {"Participant": [f"sub-{x}" for x in costly], "Voxels": costly.values()}
        )
        caption = "Voxels that were lost because one participant alone lacks them"
        section.table(table.sort_values("Voxels", ascending=False), caption, folded=True)


def _draw(record: Record, section: Section, test: Test, main: bool) -> None:
    """The statistic's map; for an accuracy the mean, whose t is huge where everyone is perfect."""
    names = ["pcluster", "pvoxel", *(["ptfce"] if test["tfce"] else [])]
    outlined = np.any([significant(record, test, name) for name in names], axis=0)
    stat = "mean" if record.has(stat="mean", **test["entities"]) else test["statistic"]
    marks = (
        f"Outlined: significant clusters and voxels ({words.criterion(test)})."
        if outlined.any()
        else "Unthresholded: nothing in this map is significant."
    )
    section.brain(
        nib.Nifti1Image(*record.volume(stat=stat, **test["entities"])),
        words.title(test),
        f"{'The mean' if stat == 'mean' else words.statistic(test)} in "
        f"{plural(test['n_participants'], 'participant')}{words.adjustment(test)}. {marks}",
        stat,
        centre={"mean": test["chance"], "t": 0.0, "F": None}[stat],
        highlight=outlined,
        viewer=main,
    )


def _finding(test: Test, table: pd.DataFrame, found: pd.DataFrame, said: list[str]) -> str:
    sentences, within = [], f" within {test['mask']}" if test["mask"] else ""
    for sign in test["signs"]:
        own, claim = found[found["sign"] == sign], words.claim(test, sign)
        passed = [
            f"{plural(n, 'voxel')} ({how})"
            for name, how in (("pvoxel", "voxel-wise test"), ("ptfce", "TFCE"))
            if (n := test["n_significant"].get(name + ENDINGS[sign]))
        ]
        if len(own):
            row = own.loc[own["n_voxels"].idxmax()]
            text = (
                f"{claim} in {plural(len(own), 'cluster')}{within}. {_largest(test, row, len(own))}"
            )
        elif passed:
            text = f"{claim} at {joined(passed)}{within}, but in no significant cluster."
        else:
            continue
        sentences.append(text + words.caveat(test, sign, said))
    return " ".join(sentences) or words.null_result(
        test, within, table["p_fwe"].astype(float).min()
    )


def _largest(test: Test, row: pd.Series, n_clusters: int) -> str:
    share, _, name = str(row["regions"]).split("; ")[0].partition("% ")
    # A cluster is named by its largest part, unless it spreads too widely for that to mean much.
    named = name and int(share) >= 20
    part = f", {share}% of them in {name}" if named else ""
    peak = words.point(row) if named else words.place(row)
    size = f", {words.effect(test, row['peak_effect'])}" if test["statistic"] == "t" else ""
    return (
        f"{'The largest' if n_clusters > 1 else 'It'} has {plural(row['n_voxels'], 'voxel')}{part} "
        f"(family-wise {p_value(row['p_fwe'])}). At its peak, {peak}: "
        f"{words.statistic(test, row['peak_stat'])}{size}."
    )


def _corrections(test: Test) -> str:
    def total(name: str) -> int:
        return sum(test["n_significant"][name + ENDINGS[sign]] for sign in test["signs"])

    parts = [f"{total('pcluster'):,} lie in significant clusters"]
    parts += [
        f"{total(name):,} are significant {how}"
        for name, how in _OTHER_CORRECTIONS.items()
        if name != "ptfce" or test["tfce"]
    ]
    within = f" in {test['mask']}" if test["mask"] else ""
    return (
        f"Of {plural(test['n_voxels'], 'voxel')} searched{within}, {joined(parts)} "
        f"({words.criterion(test)}). At a false discovery rate of {words.decimal(test['alpha'])}, "
        f"{total('qfdr'):,} pass."
    )


def significant(record: Record, test: Test, name: str) -> np.ndarray:
    level = np.float32(words.level(test))
    stats = [name + ENDINGS[sign] for sign in test["signs"]]
    return np.any([record.volume(stat=stat, **test["entities"])[0] <= level for stat in stats], 0)
