"""The analyses that a task's events allow."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bids_recog.study.draft.sample import PARTICIPANT, RUN, TaskSample

_MOST_CONDITIONS = 40
_MOST_CLASSES = 8
_SMOOTHING = "6 mm"
_OUTCOMES = ("hit", "miss", "false_alarm", "correct_rejection", "unsure", "n/a")


@dataclass(frozen=True)
class Proposal:
    kind: str
    name: str
    purpose: str
    table: dict[str, Any]


def propose(task: TaskSample, tables: dict[str, dict[str, Any]]) -> Iterator[Proposal]:
    if not task.scanned:
        return
    own = tables[task.label]
    n_runs = int(task.events.groupby(PARTICIPANT)[RUN].nunique().min())
    types = task.values("trial_type") if "trial_type" in task.columns else []
    if "status" in own and n_runs > 1:
        classes = {"old": {"status": "old"}, "new": {"status": _unstudied(own)}}
        yield _proposal("classify", task, "Classes", "old against new items", {"classes": classes})
    elif len(common := [name for name in types if task.runs_with("trial_type", [name]) > 1]) > 1:
        # Those in the most runs, where there are too many to tell apart usefully.
        ranked = sorted(common, key=lambda name: -task.runs_with("trial_type", [name]))
        classes = {name: {"trial_type": name} for name in common if name in ranked[:_MOST_CLASSES]}
        yield _proposal(
            "classify", task, "Classes", f"{len(classes)} trial types", {"classes": classes}
        )
    if types:
        yield _trial_types(task, types)
    if "status" in own and "answer" in own:
        conditions = {"hit": {"outcome": "hit"}, "rejection": {"outcome": "correct_rejection"}}
        yield _difference(task, "Success", "hits against correct rejections", conditions)
    if "later" in own:
        conditions = {
            "remembered": {"later_outcome": "hit"},
            "forgotten": {"later_outcome": "miss"},
        }
        yield _difference(task, "Memory", "later remembered against forgotten", conditions)
        tested = {"later_strength": {"not": "n/a"}}
        if n_runs > 1:
            table = {"measure": "global", "where": tested, "against": "later_strength"}
            yield _proposal(
                "similarity", task, "Similarity", "global similarity against later strength", table
            )
        table = {"preset": "subsequent-memory", "novel": tested, "smoothing": _SMOOTHING}
        yield _proposal("compare", task, "Models", "models of subsequent memory", table)


def _unstudied(own: dict[str, Any]) -> str:
    return "lure" if "column" in own["status"] and "new" not in own["status"] else "new"


def _proposal(
    kind: str, task: TaskSample, ending: str, purpose: str, table: dict[str, Any]
) -> Proposal:
    return Proposal(kind, task.label + ending, purpose, {"task": task.label} | table)


def _trial_types(task: TaskSample, types: list[str]) -> Proposal:
    table: dict[str, Any] = {"smoothing": _SMOOTHING}
    if len(types) > _MOST_CONDITIONS:
        table["conditions"] = {"trial": {"trial_type": {"not": "n/a"}}}
        table["contrasts"] = {"trial": {"trial": 1}}
        return _proposal("glm", task, "Types", "all trials against rest", table)
    shared = [name for name in types if task.runs_with("trial_type", [name])] or types
    table["contrasts"] = {name: {name: 1} for name in shared}
    if len(shared) == 2:
        table["contrasts"][f"{shared[0]} minus {shared[1]}"] = {shared[0]: 1, shared[1]: -1}
    return _proposal("glm", task, "Types", "each trial type against rest", table)


def _difference(
    task: TaskSample, ending: str, purpose: str, conditions: dict[str, Any]
) -> Proposal:
    first, second = conditions
    # Trials that no condition selects would count as baseline.
    (column,) = conditions[first]
    rest = [name for name in _OUTCOMES if {column: name} not in conditions.values()]
    conditions = conditions | {"other": {column: rest}}
    contrasts = {ending.lower(): {first: 1, second: -1}}
    table = {"smoothing": _SMOOTHING, "conditions": conditions, "contrasts": contrasts}
    return _proposal("glm", task, ending, purpose, table)
