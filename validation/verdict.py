"""Intervals of measured rates, and which rows fail."""

from collections.abc import Sequence

from scipy import stats

from validation.rows import Agreement, ErrorRate, Row


def interval(count: int, total: int, n_rates: int = 1) -> tuple[float, float]:
    """The Clopper-Pearson interval. All `n_rates` of them hold together with 95% confidence."""
    found = stats.binomtest(int(count), int(total)).proportion_ci(1 - 0.05 / n_rates)
    return found.low, found.high


def count_rates(rows: Sequence[Row]) -> int:
    return sum(isinstance(row, ErrorRate) for row in rows)


def is_liberal(row: ErrorRate, n_rates: int) -> bool:
    return interval(row.rejections, row.n_studies, n_rates)[0] > row.nominal


def failures(rows: Sequence[Row]) -> list[str]:
    """Rates that are measurably above nominal without a warning, and missed tolerances."""
    found, n_rates = [], count_rates(rows)
    for row in rows:
        if isinstance(row, ErrorRate) and not row.warned and is_liberal(row, n_rates):
            name = ", ".join(filter(None, [row.test, row.case, row.correction]))
            found.append(f"{name}: {row.rejections} of {row.n_studies} null studies rejected")
        if isinstance(row, Agreement) and not abs(row.difference) <= row.tolerance:
            found.append(
                f"{row.quantity} against {row.reference}: {row.difference:.3g} is beyond "
                f"{row.tolerance:.3g}"
            )
    return found
