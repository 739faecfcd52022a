"""Write the draft as commented TOML."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bids_recog.errors import listing
from bids_recog.study.draft.analyses import Proposal, propose
from bids_recog.study.draft.recognise import is_answer_column, link_tasks, recognise
from bids_recog.study.draft.sample import TaskSample
from bids_recog.study.selector import describe, toml_key
from bids_recog.text import NUMBER

_MOST_LISTED = 20
_INPUT = """\
format = 1

[input]
# space = "MNI152NLin2009cAsym"
# confounds = "motion"    # none, motion, motion24, compcor, or a list of columns
# censor_fd = 0.5         # leave out scans after a move of more than this, in mm"""
_GROUP = """\
[group]
permutations = 10000
# by = "group"            # a column of participants.tsv
# covariates = ["age"]"""


@dataclass(frozen=True)
class Draft:
    text: str
    # What it assumes, a line each.
    mappings: list[str]
    analyses: list[str]


def write_draft(tasks: list[TaskSample], remarks: list[str]) -> Draft:
    tables = {task.label: recognise(task) for task in tasks}
    link_tasks(tasks, tables)
    for task in tasks:
        tables[task.label] |= _timing(task)
    proposals = [proposal for task in tasks for proposal in propose(task, tables)]
    intro = "A draft. Check it, fill in what is commented out, and save it as code/bids-recog.toml."
    blocks = [
        "\n".join([*(line for text in (intro, *remarks) for line in _comment(text)), _INPUT]),
        *("\n".join(_task(task, tables[task.label])) for task in tasks),
        *("\n".join(_analysis(proposal)) for proposal in proposals),
        _GROUP,
    ]
    return Draft(
        "\n\n".join(blocks) + "\n",
        [
            f"tasks.{t}.{key} = {describe(value)}"
            for t in tables
            for key, value in tables[t].items()
        ],
        [f"{one.kind}.{one.name}: {one.purpose}" for one in proposals],
    )


def _timing(task: TaskSample) -> dict[str, Any]:
    """Keys that keep rows without an onset or a duration from stopping every model."""
    events = task.events
    if not task.scanned:
        return {}
    if events["duration"].isna().all():
        return {"duration": 0.0}
    gaps = [name for name in ("onset", "duration") if events[name].isna().any()]
    return {"rows": {name: {"not": "n/a"} for name in gaps}} if gaps else {}


def _comment(text: str, indent: str = "") -> list[str]:
    printable = "".join(char if char.isprintable() else " " for char in text)
    return textwrap.wrap(
        printable,
        100,
        initial_indent=f"# {indent}",
        subsequent_indent=f"# {indent * 3}",
        break_on_hyphens=False,
    )


def _task(task: TaskSample, table: dict[str, Any]) -> Iterator[str]:
    yield f"[tasks.{toml_key(task.label)}]"
    yield f"# The columns of its {'events' if task.scanned else 'tables in beh/'}:"
    for column in task.columns:
        yield from _comment(f"{column}: {_values(task, column)}", "  ")
    for key, value in table.items():
        yield f"{key} = {describe(value)}"
    coded = [c for c in task.columns if is_answer_column(c) and len(task.values(c)) <= _MOST_LISTED]
    answers = describe(coded[0] if len(coded) == 1 else "COLUMN")
    blanks = {
        "item": '"COLUMN"',
        "status": '{ column = "COLUMN", old = [], new = [] }',
        "answer": f"{{ column = {answers}, old = [], new = [] }}",
        "confidence": '{ column = "COLUMN", scale = [] }',
        "rt": '{ column = "COLUMN", unit = "s" }',
        "later": '"TASK"',
        "rows": '{ trial_type = { not = "instructions" } }',
        "missing": '["*"]',
    }
    unused = ("status", "answer", "confidence") if "later" in table else ()
    yield "# Where they apply, fill in:"
    yield from (f"# {k} = {blank}" for k, blank in blanks.items() if k not in (*table, *unused))


def _values(task: TaskSample, column: str) -> str:
    values = task.values(column)
    amounts = [float(value) for value in values if NUMBER.fullmatch(value)]
    if len(values) <= _MOST_LISTED:
        levels = {value: task.level(column, value) for value in values}
        shown = [
            describe(value) + (f" ({level})" if level else "") for value, level in levels.items()
        ]
    elif len(amounts) > len(values) / 2:
        shown = [f"numbers from {min(amounts):g} to {max(amounts):g}"]
        shown += [describe(value) for value in values if not NUMBER.fullmatch(value)][:5]
    else:
        shown = [listing(map(describe, values), 3)]
    return ", ".join(shown + ["n/a"] * bool(task.events[column].isna().any()))


def _analysis(proposal: Proposal) -> Iterator[str]:
    yield from _comment(proposal.purpose[0].upper() + proposal.purpose[1:] + ".")
    yield f"[{proposal.kind}.{toml_key(proposal.name)}]"
    for key, value in proposal.table.items():
        if key in ("classes", "conditions", "contrasts"):
            yield from (f"{key}.{toml_key(name)} = {describe(one)}" for name, one in value.items())
        else:
            yield f"{key} = {describe(value)}"
