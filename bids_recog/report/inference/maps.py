"""Voxel-wise tests in a report: the finding, the map and the table."""

import nibabel as nib
import numpy as np
import pandas as pd

from bids_recog.derivatives.record import Record
from bids_recog.report.inference import words
from bids_recog.report.inference.words import Test
from bids_recog.report.section import Section
from bids_recog.report.wording import count, joined, p_value, percent

_ENDINGS = {1: "", -1: "neg"}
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
    table = table.drop(columns=["sign", "significant", *unlabelled], errors="ignore")
    order = [name for name in (*list(_HEADERS)[:5], *"xyz") if name in table]
    table = table[order + [name for name in table.columns if name not in order]]
    formats = dict.fromkeys("xyz", "z.0f")
    section.table(table.rename(columns=_HEADERS | headers), caption, formats, folded)


def show_maps(record: Record, section: Section, test: Test, main: bool) -> None:
    table, name = record.table("clusters", **test["entities"]), words.statistic(test)
    found = table[table["p_fwe"] <= words.level(test)]
    section.heading(words.title(test))
    (section.finding if main else section.paragraph)(_finding(test, table, found))
    section.paragraph(_corrections(test))
    by_clusters = _significant(record, test, "pcluster")
    outlined = by_clusters | _significant(record, test, "pvoxel")
    outlined |= test["tfce"] and _significant(record, test, "ptfce")
    caption = (
        f"{name} in {count(test['n_participants'], 'participant')}{words.adjustment(test)}. "
        + (
            f"Outlined: significant clusters and voxels ({words.criterion(test)})."
            if outlined.any()
            else "Unthresholded: nothing in this map is significant."
        )
    )
    section.brain(
        nib.Nifti1Image(*record.volume(stat=test["statistic"], **test["entities"])),
        words.title(test),
        caption,
        test["statistic"],
        centre=0.0 if test["statistic"] == "t" else None,
        highlight=outlined,
        viewer=main,
    )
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


def show_conjunction(record: Record, section: Section, test: Test, main: bool) -> None:
    table = record.table("clusters", **test["entities"])
    title = f"Conjunction of {joined(test['measures'])}{words.among(test)}"
    section.heading(title)
    if len(table):
        first = table.iloc[0]
        text = (
            f"{title}: every effect was present, with the same sign, at "
            f"{count(table['n_voxels'].sum(), 'voxel')} ({words.criterion(test)}). The strongest "
            f"evidence is at {words.place(first)}, {words.statistic(test, first['peak_stat'])}."
        )
    else:
        text = f"{title}: no voxel showed every effect ({words.criterion(test)})."
    (section.finding if main else section.paragraph)(text)
    volumes = [record.volume(stat=f"t{_ENDINGS[s]}", **test["entities"]) for s in test["signs"]]
    shown = sum(
        sign * np.maximum(sign * volume, 0)
        for sign, (volume, _) in zip(test["signs"], volumes, strict=True)
    )
    section.brain(
        nib.Nifti1Image(np.asarray(shown, np.float32), volumes[0][1]),
        title,
        "The t nearest to zero, where all effects have the tested sign. "
        + ("Outlined: significant voxels." if len(table) else "Unthresholded."),
        "minimum t",
        highlight=_significant(record, test, "pvoxel"),
        viewer=main,
    )
    caption = "Connected voxels at which every effect is significant."
    show_clusters(section, table.drop(columns="p_fwe"), caption, peak_stat="Peak t")


def show_prevalence(record: Record, section: Section, test: Test, main: bool) -> None:
    section.heading(f"Prevalence{words.among(test)}")
    table = record.table("prevalence", **test["entities"])
    limit = f"With this many people and permutations, the limit is {_floor(test['largest_bound'])}."
    if table.empty:
        text = f"No voxel gave a bound on how common the effect is{words.among(test)}. {limit}"
    else:
        best = table.loc[table["peak_stat"].idxmax()]
        majority = count(test["n_majority"], "voxel") if test["n_majority"] else "no voxel"
        text = (
            f"At least {_floor(test['bound'])} of the population{words.among(test)} have the "
            f"effect at {words.place(best)}. A majority is shown at {majority} (family-wise "
            f"α = {words.decimal(test['alpha'])}). {limit}"
        )
    (section.finding if main else section.paragraph)(text)
    if len(table):
        bound, affine = record.volume(stat="prevalence", **test["entities"])
        section.brain(
            nib.Nifti1Image(np.where(bound > 0, bound, np.float32(np.nan)), affine),
            f"Prevalence{words.among(test)}",
            "The share of the population that has the effect is at least this. Nothing is shown "
            "about the other voxels.",
            "lower bound on prevalence",
            centre=None,
            limits=(0, 1),
            viewer=main,
        )
        headers = {"peak_stat": "Largest bound", "p_fwe": "p (nobody has it)"}
        show_clusters(section, table, "Where a bound was found", True, **headers)


def show_coverage(section: Section, test: Test) -> None:
    if costly := {label: lost for label, lost in test["cost"].items() if lost}:
        table = pd.DataFrame(
            {"Participant": [f"sub-{x}" for x in costly], "Voxels": costly.values()}
        )
        caption = "Voxels that were lost because one participant alone lacks them"
        section.table(table.sort_values("Voxels", ascending=False), caption, folded=True)


def _finding(test: Test, table: pd.DataFrame, found: pd.DataFrame) -> str:
    sentences, within = [], f" within {test['mask']}" if test["mask"] else ""
    for sign in test["signs"]:
        own = found[found["sign"] == sign]
        if len(own):
            row = own.loc[own["n_voxels"].idxmax()]
            sentences.append(
                f"{words.claim(test, sign)} in {count(len(own), 'cluster')}{within}. "
                f"{'The largest' if len(own) > 1 else 'It'} has {count(row['n_voxels'], 'voxel')} "
                f"(family-wise {p_value(row['p_fwe'])}) and peaks at {words.place(row)}, "
                f"{words.statistic(test, row['peak_stat'])}."
            )
        elif passed := _passed(test, sign):
            sentences.append(
                f"{words.claim(test, sign)} at {passed}{within}, though in no cluster."
            )
        else:
            continue
        sentences[-1] += words.caveat(test, sign)
    if sentences:
        return " ".join(sentences)
    best = f"best cluster: {p_value(table['p_fwe'].min())}" if len(table) else "no cluster formed"
    return words.null_result(test, within, best)


def _passed(test: Test, sign: int) -> str:
    counts = {
        how: test["n_significant"].get(name + _ENDINGS[sign])
        for name, how in _OTHER_CORRECTIONS.items()
    }
    return joined(f"{count(n, 'voxel')} corrected {how}" for how, n in counts.items() if n)


def _corrections(test: Test) -> str:
    def total(name: str) -> int:
        return sum(test["n_significant"][name + _ENDINGS[sign]] for sign in test["signs"])

    parts = [f"{total('pcluster'):,} lie in significant clusters"]
    parts += [
        f"{total(name):,} are significant {how}"
        for name, how in _OTHER_CORRECTIONS.items()
        if name != "ptfce" or test["tfce"]
    ]
    within = f" in {test['mask']}" if test["mask"] else ""
    return (
        f"Of {count(test['n_voxels'], 'voxel')} searched{within}, {joined(parts)} "
        f"({words.criterion(test)}). At a false discovery rate of {words.decimal(test['alpha'])}, "
        f"{total('qfdr'):,} pass."
    )


def _significant(record: Record, test: Test, name: str) -> np.ndarray:
    level = np.float32(words.level(test))
    stats = [name + _ENDINGS[sign] for sign in test["signs"]]
    return np.any([record.volume(stat=stat, **test["entities"])[0] <= level for stat in stats], 0)


def _floor(share: float) -> str:
    """A lower bound is rounded down."""
    return percent(np.floor(100 * share) / 100)
