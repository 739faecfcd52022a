"""Where a column of ratings comes from, and what its scale is."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from bids_recog.study.selector import Selector
from bids_recog.study.tasks import Task
from bids_recog.text import value_key

if TYPE_CHECKING:
    from bids_recog.study.study import Study

_SIDES = {"new": -1, "similar": -1, "unsure": 0, "know": 1, "old": 1, "remember": 1}


@dataclass(frozen=True)
class RatingSource:
    task: str  # in which the rating was given
    column: str  # its name there
    rows: Selector | None  # that task's rows that are tests
    is_later: bool
    # For each rating from 1: forgotten −1, neutral 0, remembered 1. Empty if the scale is unknown.
    sides: tuple[int, ...]


def rating_source(study: "Study", task: str, column: str) -> RatingSource:
    column, tests = column.strip(), study.task(task).later
    for prefix in sorted(tests, key=len, reverse=True):
        if column.casefold().startswith(f"{prefix}_".casefold()):
            test, name = tests[prefix], column[len(prefix) + 1 :]
            return RatingSource(
                test.task, name, test.rows, True, _sides(study.task(test.task), name)
            )
    return RatingSource(task, column, None, False, _sides(study.task(task), column))


def _sides(task: Task, column: str) -> tuple[int, ...]:
    answer, confidence, column = task.answer, task.confidence, column.casefold()
    if column == "strength" and answer and not confidence:
        return tuple(_SIDES[level] for level in answer.used_levels())
    if confidence is None or column not in ("strength", "confidence"):
        return ()
    if answer and confidence.kind == "strength" and answer.column == confidence.column:
        # The answers say where old begins, which need not be the middle.
        levels = [answer.codes().get(value_key(value), "unsure") for value in confidence.scale]
        return tuple(_SIDES[level] for level in levels)
    n_levels = len(confidence.scale) if column == "confidence" else task.n_strengths() or 0
    return (-1,) * (n_levels // 2) + (0,) * (n_levels % 2) + (1,) * (n_levels // 2)
