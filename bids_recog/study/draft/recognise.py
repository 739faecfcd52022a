"""Tell a column's role from its words. A number means nothing unless a sidecar says what."""

import re
from collections.abc import Callable
from typing import Any

from bids_recog.study.draft.sample import PARTICIPANT, TaskSample
from bids_recog.text import NUMBER, value_key

Mapping = dict[str, Any]

_STATUS = {
    **dict.fromkeys(("old", "target", "studied", "repeat", "repeated"), "old"),
    **dict.fromkeys(("lure", "similar"), "lure"),
    **dict.fromkeys(("new", "foil", "unstudied", "first", "distractor"), "new"),
}
_ANSWERS = {word: word for word in ("old", "new", "remember", "know", "similar", "unsure")}
_CERTAINTY = {
    **dict.fromkeys(("guess", "maybe", "unsure", "possibly", "low"), 1),
    **dict.fromkeys(("probably", "likely"), 2),
    **dict.fromkeys(("sure", "surely", "definitely", "certain", "certainly", "high"), 3),
}
# Each outcome's status and answer.
_OUTCOMES = {
    "hit": ("old", "old"),
    "miss": ("old", "new"),
    **dict.fromkeys(("fa", "false alarm", "falsealarm"), ("new", "old")),
    **dict.fromkeys(("cr", "correct rejection", "correctrejection"), ("new", "new")),
}
_NO_ANSWER = ("none", "noresp", "no resp", "no response", "noresponse", "no answer", "timeout", "")
_ANSWER_COLUMN = r"resp|answer|choice|judg|decision|rating|button|key|said|confid"
_TRUTH_COLUMN = r"corr|expect|true"
_RT_COLUMN = r"(rt|(response|reaction|resp) ?time)( (?P<unit>ms|s|sec))?"
_ITEM_COLUMNS = (
    r"(stim|stimulus|item|image|picture|word) ?id",
    r"(stim|stimulus|item|image|picture) ?(file|name)?|word|face|object|scene",
    r"(?!trial|run|participant|subject|block|session)\w+ id",
)
_MOST_LEVELS = 16


def words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))


def recognise(task: TaskSample) -> dict[str, Any]:
    """The keys of the task's table that are plain from its events."""
    few = [column for column in task.columns if 1 < len(task.values(column)) <= _MOST_LEVELS]
    said = [column for column in few if is_answer_column(column)]
    status = _only(_status(task, column) for column in few if column not in said)
    answers = _only(_answer(task, column) for column in said)
    outcomes = _only(_outcomes(task, column) for column in few)
    found = {"item": _item(task)} | outcomes | status | answers | {"rt": _rt(task)}
    order = ("item", "status", "answer", "confidence", "rt")
    return {key: found[key] for key in order if found.get(key)}


def is_answer_column(column: str) -> bool:
    name = words(column)
    return bool(re.search(_ANSWER_COLUMN, name)) and not re.search(_TRUTH_COLUMN, name)


def _only(candidates: Any) -> dict[str, Mapping]:
    """The one column that fits. To choose between two would be a guess."""
    found = [candidate for candidate in candidates if candidate]
    return found[0] if len(found) == 1 else {}


def _meanings(task: TaskSample, column: str) -> dict[str, str]:
    """Each value in plain words: its own, or for a code those of the sidecar."""
    return {
        value: words(
            task.level(column, value) or value
            if len(value) == 1 or NUMBER.fullmatch(value)
            else value
        )
        for value in task.values(column)
    }


def _mapping(
    column: str, meanings: dict[str, str], level_of: Callable[[str], str | None]
) -> Mapping:
    mapping: Mapping = {"column": column}
    for value, meaning in meanings.items():
        mapping.setdefault(level_of(meaning) or "missing", []).append(value)
    return dict(sorted(mapping.items(), key=lambda pair: pair[0] == "missing"))


def _status(task: TaskSample, column: str) -> dict[str, Mapping]:
    meanings = _meanings(task, column)
    mapping = _mapping(column, meanings, _STATUS.get)
    # Words such as "fixation" are no status, but an unexplained code might be one.
    coded = any(NUMBER.fullmatch(value) for value in mapping.get("missing", []))
    # A target among distractors is as likely to be an oddball as a memory.
    about_memory = {*meanings.values()} & {"old", "new", "lure", "foil", "studied"}
    plain = about_memory and not coded and "old" in mapping and mapping.keys() & {"new", "lure"}
    return {"status": mapping} if plain else {}


def _graded(meaning: str) -> tuple[str, int] | None:
    """The answer and its certainty, in words such as "sure old" or "new, low confidence"."""
    parts = [word for word in meaning.split() if word not in ("confidence", "conf")]
    for answer, certainty in (parts, parts[::-1]) if len(parts) == 2 else ():
        if answer in ("old", "new") and certainty in _CERTAINTY:
            return answer, _CERTAINTY[certainty]
    return None


def _answer(task: TaskSample, column: str) -> dict[str, Mapping]:
    meanings = _meanings(task, column)
    given = {value: meaning for value, meaning in meanings.items() if meaning not in _NO_ANSWER}
    graded = {value: found for value, meaning in given.items() if (found := _graded(meaning))}
    if any(value not in graded and meaning not in _ANSWERS for value, meaning in given.items()):
        return {}
    answer = _mapping(column, meanings, lambda m: _ANSWERS.get(m) or (_graded(m) or [None])[0])
    if "new" not in answer or not answer.keys() & {"old", "remember", "know"}:
        return {}
    ranks = {value: n if side == "old" else -n for value, (side, n) in graded.items()}
    ranks |= dict.fromkeys(answer.get("unsure", []), 0)
    if not graded or len({*ranks.values()}) < len(given):
        return {"answer": answer}
    confidence = {"column": column, "scale": sorted(ranks, key=ranks.__getitem__)}
    return {
        "answer": answer,
        "confidence": confidence | {k: answer[k] for k in answer if k == "missing"},
    }


def _outcomes(task: TaskSample, column: str) -> dict[str, Mapping]:
    meanings = _meanings(task, column)
    seen = {_OUTCOMES[meaning][0] for meaning in meanings.values() if meaning in _OUTCOMES}
    # Hit and miss alone often mean right and wrong.
    if seen != {"old", "new"}:
        return {}
    statuses, answers = ({word: pair[side] for word, pair in _OUTCOMES.items()} for side in (0, 1))
    return {
        "status": _mapping(column, meanings, statuses.get),
        "answer": _mapping(column, meanings, answers.get),
    }


def _item(task: TaskSample) -> str | None:
    for pattern in _ITEM_COLUMNS:
        for column in task.columns:
            if re.fullmatch(pattern, words(column)) and _identifies(task, column):
                return column
    return None


def _identifies(task: TaskSample, column: str) -> bool:
    """Whether a column has many values, and is not merely a running number."""
    first = task.events[task.events[PARTICIPANT] == task.events[PARTICIPANT].iloc[0]]
    values = [value_key(value) for value in first[column].dropna()]
    counting = values[:10] in ([str(n) for n in range(start, start + 10)] for start in (0, 1))
    return len(set(values)) >= min(10, len(first)) and not counting


def _rt(task: TaskSample) -> Mapping | str | None:
    for column in task.columns:
        named = re.fullmatch(_RT_COLUMN, words(column))
        times = (
            sorted(float(value) for value in task.values(column) if NUMBER.fullmatch(value))
            if named
            else []
        )
        if not (named and times):
            continue
        unit = str(task.about(column).get("Units") or named["unit"] or "s")
        in_ms = unit.lower().startswith(("ms", "milli"))
        if not 0.1 <= times[len(times) // 2] / (1000 if in_ms else 1) <= 20:
            return None
        missing = [value for value in task.values(column) if words(value) in _NO_ANSWER]
        mapping: Mapping = {"unit": "ms"} if in_ms else {}
        mapping |= {"missing": missing} if missing else {}
        return {"column": column} | mapping if mapping else column
    return None


def link_tasks(tasks: list[TaskSample], tables: dict[str, dict[str, Any]]) -> None:
    """Add `later` to each task whose items one recognition test, and no other, asks about."""

    def items(task: TaskSample) -> set[tuple[str, str]]:
        column = tables[task.label].get("item")
        rows = task.events[[PARTICIPANT, column]].dropna().to_numpy() if column else []
        return {(participant, value_key(item)) for participant, item in rows}

    tests = {task.label: items(task) for task in tasks if "answer" in tables[task.label]}
    for task in tasks:
        studied = set() if tables[task.label].keys() & {"answer", "status"} else items(task)
        asking = [
            test for test, tested in tests.items() if len(studied & tested) > len(studied) / 4
        ]
        if len(asking) == 1:
            tables[task.label]["later"] = asking[0]
    for test in tests:
        sources = [label for label, table in tables.items() if table.get("later") == test]
        if len(sources) == 1:
            tables[test].setdefault("status", {"studied_in": sources[0]})
