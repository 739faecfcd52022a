"""A data frame as the text cells of an HTML table."""

import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_recog.report.wording import number, probability

Format = str | Callable[[Any], str]

# A page is not the place for more; the derivatives hold every row.
_MOST_ROWS = 500
_P_COLUMN = re.compile(r"[pq]($|[_ (])")


@dataclass(frozen=True)
class Table:
    caption: str
    headers: list[str]
    numeric: list[bool]
    rows: list[tuple[str, ...]]
    n_left_out: int
    folded: bool
    kind = "table"


def as_table(
    frame: pd.DataFrame, caption: str, formats: Mapping[str, Format], folded: bool
) -> Table:
    headers = [str(header) for header in frame.columns]
    columns = [frame.iloc[:_MOST_ROWS, index] for index in range(len(headers))]
    cells = [
        _cells(column, formats.get(header) or _default_format(header, column))
        for header, column in zip(headers, columns, strict=True)
    ]
    numeric = [column.dtype.kind in "iuf" for column in columns]
    rows = list(zip(*cells, strict=True))
    return Table(caption, headers, numeric, rows, len(frame) - len(rows), folded)


def _cells(column: pd.Series, style: Format) -> list[str]:
    def cell(value: Any) -> str:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return "n/a"
        return style(value) if callable(style) else format(value, style).replace("-", "−")

    return [cell(value) for value in column]


def _default_format(header: str, column: pd.Series) -> Format:
    if column.dtype.kind != "f":
        return _plain
    values = column.to_numpy(float, na_value=np.nan)
    values = np.abs(values[np.isfinite(values)])
    largest = values.max(initial=0)
    if _P_COLUMN.match(header) and largest <= 1:
        return probability
    if (values % 1 == 0).all() and largest < 1e9:
        return ",.0f"
    if not 1e-3 <= largest < 1e9:
        return number
    # The same decimals down a column keep its digits in line.
    return f"z,.{max(0, 2 - int(np.floor(np.log10(largest))))}f"


def _plain(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral):
        return f"{value:,}".replace("-", "−")
    return number(float(value)) if isinstance(value, numbers.Real) else str(value)
