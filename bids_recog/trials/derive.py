"""The derived columns: what each row's item, status, answer and outcome are."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bids_recog.dataset.columns import SOURCE, find_column, numbers
from bids_recog.errors import listing
from bids_recog.notes import Notes, plural
from bids_recog.study.tasks import Column, Status, Task
from bids_recog.text import NUMBER, value_key
from bids_recog.trials.events import RECORDING
from bids_recog.trials.select import is_among, value_keys

DERIVED = ("item", "status", "answer", "confidence", "strength", "outcome", "rt")
JUDGED_OLD = ("old", "remember", "know")
JUDGED_NEW = ("new", "similar")
_PLAUSIBLE_MEDIAN_RT = (0.1, 20.0)


class Mapper:
    """Reads one task's mapped columns, and remembers the values that no mapping covers."""

    def __init__(self, events: pd.DataFrame, label: str, task: Task) -> None:
        self.events, self.label, self.task = events, label, task
        self._uncovered: dict[str, pd.Series] = {}

    def columns(self, status: pd.Series | None = None) -> pd.DataFrame:
        """Every derived column that the task's table allows. `status` comes from another task."""
        task, derived = self.task, pd.DataFrame(index=self.events.index)
        if task.item:
            derived["item"] = self.items(task.item)
        if isinstance(task.status, Status):
            status = self._coded("status", task.status, task.status.codes())
        if status is not None:
            derived["status"] = status
        if task.answer:
            derived["answer"] = self._coded("answer", task.answer, task.answer.codes())
        if task.confidence:
            codes = {value_key(value): n for n, value in enumerate(task.confidence.scale, 1)}
            derived["confidence"] = self._coded("confidence", task.confidence, codes).astype(float)
        if task.answer or task.confidence:
            derived["strength"] = _strength(derived, task)
        if task.answer and status is not None:
            derived["outcome"] = _outcome(status, derived["answer"])
        if task.rt:
            answered = derived["answer"].notna() if task.answer else pd.Series(True, derived.index)
            derived["rt"] = self._seconds(task.rt, answered) / (1000 if task.rt.unit == "ms" else 1)
        return derived

    def items(self, mapping: Column) -> pd.Series:
        """Identities as text. `7.0` is what a gap makes of `7`, unless one file has both."""
        values = self._read("item", mapping)
        whole = values.map(
            lambda text: text.removesuffix(".0") if NUMBER.fullmatch(text) else text,
            na_action="ignore",
        )
        spellings = values.groupby([self.events[RECORDING], whole]).nunique()
        return values if (spellings > 1).any() else whole.astype(object)

    def report(self, derived: pd.DataFrame, is_trial: np.ndarray, notes: Notes) -> None:
        """Warn of what is odd in the rows that are trials."""
        for role in derived.columns.intersection(["item", "status", "answer", "confidence"]):
            if is_trial.any() and derived[role][is_trial].isna().all():
                notes.warn(f"Task {self.label}: {role} is n/a in every trial. Check its column.")
        for role, values in self._uncovered.items():
            counts = values[is_trial].value_counts()
            if len(counts):
                named = listing(f"'{value}' ({count})" for value, count in counts.items())
                notes.warn(
                    f"Task {self.label}: {role} is n/a in {plural(counts.sum(), 'trial')}, whose "
                    f"values it does not cover: {named}. Map them, or list them under missing."
                )
        if self.task.rt and derived["rt"][is_trial].notna().any():
            median = derived["rt"][is_trial].median()
            if not _PLAUSIBLE_MEDIAN_RT[0] <= median <= _PLAUSIBLE_MEDIAN_RT[1]:
                unit = "s" if self.task.rt.unit == "ms" else "ms"
                notes.warn(
                    f"Task {self.label}: the median RT is {median:g} s, which is implausible. If "
                    f"the column is in {unit}, write rt = "
                    f'{{ column = "{self.task.rt.column}", unit = "{unit}" }}.'
                )

    def _read(self, role: str, mapping: Column, mapped: Iterable[str] = ()) -> pd.Series:
        where = f"the events of task {self.label}, which tasks.{self.label}.{role} names"
        values = self.events[find_column(self.events, mapping.column, where)].astype(object)
        if mapping.row:
            values = values.groupby(self.events[RECORDING]).shift(-mapping.row)
        listed = self.task.missing if mapping.missing is None else mapping.missing
        return values.mask(is_among(values, {*map(value_key, listed)}.difference(mapped)))

    def _coded(self, role: str, mapping: Column, codes: dict[str, Any]) -> pd.Series:
        values = self._read(role, mapping, codes)
        coded = pd.Series([codes.get(key) for key in value_keys(values)], values.index, object)
        self._uncovered[role] = values.where(coded.isna())
        return coded

    def _seconds(self, mapping: Column, answered: pd.Series) -> pd.Series:
        values = self._read("rt", mapping).where(answered)
        numeric = [bool(NUMBER.fullmatch(str(v).replace(",", "").replace(".", ""))) for v in values]
        cells = pd.DataFrame({mapping.column: values.where(numeric), SOURCE: self.events[SOURCE]})
        seconds = pd.Series(numbers(cells, mapping.column), values.index)
        self._uncovered["rt"] = values.where(~(seconds >= 0))
        return seconds.where(seconds >= 0)


def _strength(derived: pd.DataFrame, task: Task) -> pd.Series:
    if task.confidence is None:
        levels = task.answer.used_levels() if task.answer else []
        return derived["answer"].map({level: n for n, level in enumerate(levels, 1)}).astype(float)
    confidence = derived["confidence"]
    if task.confidence.kind == "strength":
        return confidence
    answer, steps = derived["answer"], len(task.confidence.scale)
    below_old = (task.n_strengths() or 0) - steps
    cases = [answer.isin(JUDGED_OLD), answer.isin(JUDGED_NEW), answer == "unsure"]
    values = np.select(cases, [below_old + confidence, steps + 1 - confidence, steps + 1], np.nan)
    return pd.Series(values, derived.index)


def _outcome(status: pd.Series, answer: pd.Series) -> pd.Series:
    old, other = status == "old", status.isin(["new", "lure"])
    said_old, said_new = answer.isin(JUDGED_OLD), answer.isin(JUDGED_NEW)
    outcome = pd.Series([None] * len(status), status.index, object)
    outcome[old & said_old] = "hit"
    outcome[old & said_new] = "miss"
    outcome[other & said_old] = "false_alarm"
    outcome[other & said_new] = "correct_rejection"
    outcome[status.notna() & (answer == "unsure")] = "unsure"
    return outcome
