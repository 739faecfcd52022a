"""docs/validation.md, with a section an area. Each section can be replaced alone."""

import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from validation.rows import Agreement, ErrorRate, Finding, Power, Row
from validation.verdict import count_rates, interval, is_liberal

Rate = TypeVar("Rate", ErrorRate, Power)

_HEAD = """\
# Validation

This page is written by `python -m validation`. `python -m validation AREA` measures one section
again, and `--quick` runs a small version without changing the page. Every draw is seeded.

- **False positives** are the share of null studies with any significant result. The exact
  binomial intervals in brackets are widened for the number of rates in their section
  (Bonferroni), so that all of them hold together with 95% confidence.
- The command fails if an interval lies wholly above the nominal level, unless the app warns of
  that case. Such rates are in bold. It also fails if a difference exceeds its tolerance.
- **Power** is the share of studies in which a planted effect was found, with a plain 95% interval.

Unless a row names real data, the data are simulated.
"""
_MARK = "<!-- area: {} -->\n"


def updated(page: str, sections: dict[str, str], areas: Sequence[str]) -> str:
    """The page with these areas' sections replaced, and without those of areas that are gone."""
    _, *parts = re.split(_MARK.format(r"(\w+)"), page)
    known = dict(zip(parts[::2], parts[1::2], strict=True)) | sections
    kept = [_MARK.format(area) + known[area].strip() + "\n" for area in areas if area in known]
    return "\n".join([_HEAD, *kept])


def section(description: str, rows: Sequence[Row], footer: str) -> str:
    """An area's tables, under its module's docstring."""
    title, _, method = description.strip().partition("\n")
    errors = [row for row in rows if isinstance(row, ErrorRate)]
    n_rates, warnings = count_rates(rows), list(dict.fromkeys(r.warned for r in errors if r.warned))

    def error(row: ErrorRate) -> str:
        text = _share(row.rejections, row.n_studies, n_rates)
        text = f"**{text}**" if is_liberal(row, n_rates) else text
        return text + (f", nominal {100 * row.nominal:g}" if row.nominal != 0.05 else "")

    def case(row: ErrorRate) -> str:
        return row.case + (f" (note {warnings.index(row.warned) + 1})" if row.warned else "")

    powers = [row for row in rows if isinstance(row, Power)]
    agreements = [
        [row.quantity, row.reference, row.measure, f"{row.difference:.2g}", f"{row.tolerance:.2g}"]
        for row in rows
        if isinstance(row, Agreement)
    ]
    findings = [[row.quantity, row.value, row.expected] for row in rows if isinstance(row, Finding)]
    parts = {
        "False positives, in percent (nominal: 5)": [
            *_rates(errors, error, case),
            "\n".join(f"{number}. {text}" for number, text in enumerate(warnings, 1)),
        ],
        "Power, in percent": _rates(
            powers, lambda row: _share(row.detections, row.n_studies), lambda row: row.case
        ),
        "Agreement": [
            _table(["Quantity", "Reference", "Measure", "Found", "Tolerance"], agreements)
        ],
        "Other figures": [_table(["Quantity", "Found", "Expected"], findings)],
    }
    blocks = [f"## {title.rstrip('.')}", method.strip()]
    for heading, tables in parts.items():
        blocks += [f"### {heading}", *tables] if any(tables) else []
    return "\n\n".join(filter(None, [*blocks, footer])) + "\n"


def _rates(
    rows: Sequence[Rate], cell: Callable[[Rate], str], case: Callable[[Rate], str]
) -> list[str]:
    plain = [[r.test, case(r), f"{r.n_studies:,}", cell(r)] for r in rows if not r.correction]
    columns = list(dict.fromkeys(row.correction for row in rows if row.correction))
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    for row in rows:
        if row.correction:
            key = (row.test, case(row), f"{row.n_studies:,}")
            lines.setdefault(key, {})[row.correction] = cell(row)
    wide = [[*key, *(cells.get(name, "") for name in columns)] for key, cells in lines.items()]
    headers = ["Test", "Case", "Studies"]
    return [_table([*headers, *columns], wide), _table([*headers, "Rate"], plain)]


def _share(count: int, total: int, n_rates: int = 1) -> str:
    low, high = interval(count, total, n_rates)
    decimals = 2 if 0 < high < 0.01 else 1
    return "{:.{d}f} [{:.{d}f}, {:.{d}f}]".format(
        100 * count / total, 100 * low, 100 * high, d=decimals
    )


def _table(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows] if rows else []
    return "\n".join(
        "| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines
    )
