"""A task's trial table and behaviour, and their group summary."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from bids_recog.analyses.context import Group
from bids_recog.derivatives.results import Results
from bids_recog.notes import plural
from bids_recog.study.tasks import Task
from bids_recog.text import value_key
from bids_recog.trials.behavior import behavior, behavior_by, roc_table

ID = "participant_id"
_FEW_TRIALS = 10
_DESCRIPTIONS = {
    "behavior": "Recognition measures, among the answered trials; times are means in seconds.",
    "split": "The measures of the behavior table, for each level of the split_by column.",
    "roc": "Shares of old items, and of new items or lures, rated at or above each strength.",
}


def participant(settings: Task, trials: pd.DataFrame, results: Results) -> None:
    results.table(
        trials, "trials", {"Description": "A row for each trial, with its memory outcome."}
    )
    measures = behavior(trials, settings)
    results.counts |= {name: n for name, n in measures.items() if name.startswith("n_")}
    tables = {
        "behavior": pd.DataFrame([measures]),
        "split": behavior_by(trials, settings, settings.split_by) if settings.split_by else None,
        "roc": roc_table(trials, settings),
    }
    for suffix, table in tables.items():
        if table is not None and len(table):
            table.insert(0, ID, f"sub-{results.record.participant}")
            results.table(table, suffix, {"Description": _DESCRIPTIONS[suffix]})
    task = results.record.task
    if measures.get("n_no_answer", 0) > 0.1 * len(trials):
        results.warn(
            f"Task {task}: {measures['n_no_answer']} of {len(trials)} trials have no answer."
        )
    if measures.get("auc", 1) < 0.5:
        results.warn(
            f"Task {task}: old items were rated below new ones (AUC {measures['auc']:.2f}). Check "
            "that the answer codes, or this participant's buttons, are not swapped."
        )
    if "outcome" in trials:
        results.summary["outcomes"] = counts = trials["outcome"].value_counts().to_dict()
        for outcome in ("hit", "miss"):
            if counts.get(outcome, 0) < _FEW_TRIALS:
                results.note(
                    f"Task {task} has only {plural(counts.get(outcome, 0), f'{outcome} trial')}."
                )


def group(group: Group, results: Results) -> None:
    results.counts["n_participants"] = len(group.records)
    tables = {}
    for suffix, description in _DESCRIPTIONS.items():
        own = [record.table(suffix) for record in group.records.values() if record.has(suffix)]
        if own:
            tables[suffix] = pd.concat(own, ignore_index=True)
            results.table(tables[suffix], suffix, {"Description": description})
    summaries = [_summarise(tables["behavior"]).assign(group=None, level=None)]
    if group.settings.by:
        levels = np.array(group.participants.levels(group.settings.by, list(group.records)))
        for level, rows in tables["behavior"].groupby(levels):
            summaries.append(_summarise(rows).assign(group=level, level=None))
    if "split" in tables:
        split = tables["split"].dropna(subset="level")
        # One participant's Hard is another's hard.
        split["level"] = split.groupby(split["level"].map(value_key))["level"].transform("first")
        for level, rows in split.groupby("level", sort=False):
            summaries.append(_summarise(rows).assign(group=None, level=level))
        if len(tests := _paired_tests(split)):
            description = (
                "Two-sided paired t tests between levels; p_holm corrects within a measure."
            )
            results.table(tests, "pairedtests", {"Description": description})
    summary = pd.concat(summaries)[["measure", "group", "level", "n", "mean", "sd", "sem"]]
    results.table(summary, "means", {"Description": "Each measure's mean over participants."})


def _summarise(table: pd.DataFrame) -> pd.DataFrame:
    measures = table.drop(columns="level", errors="ignore").select_dtypes("number")
    summary = measures.agg(["count", "mean", "std", "sem"]).T
    summary = summary.rename(columns={"count": "n", "std": "sd"}).astype({"n": int})
    return summary.rename_axis("measure").reset_index()


def _paired_tests(split: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for measure in split.columns.drop([ID, "level"]):
        if measure.startswith("n_"):
            continue
        wide = split.pivot(index=ID, columns="level", values=measure)
        for first, second in combinations(split["level"].unique(), 2):
            change = (wide[first] - wide[second]).dropna()
            if len(change) > 1 and change.std() > 1e-12:
                t, df = change.mean() / change.sem(), len(change) - 1
                p = 2 * special.stdtr(df, -abs(t))
                rows.append((measure, first, second, change.mean(), t, df, p))
    tests = pd.DataFrame(rows, columns=["measure", "first", "second", "difference", "t", "df", "p"])
    return tests.assign(p_holm=tests.groupby("measure")["p"].transform(_holm))


def _holm(p: pd.Series) -> pd.Series:
    ascending = p.sort_values()
    return (ascending * np.arange(len(p), 0, -1)).cummax().clip(upper=1).reindex(p.index)
