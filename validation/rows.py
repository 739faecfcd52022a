"""The kinds of row that an area's `measure(quick, workers)` returns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ErrorRate:
    """How often a test rejected on independent null studies.

    A rate measurably above `nominal` fails the run, unless `warned` says how the app warns of
    this case. Rows that name a `correction` are set side by side, a column each.
    """

    test: str
    case: str
    rejections: int
    n_studies: int
    nominal: float = 0.05
    warned: str = ""
    correction: str = ""


@dataclass(frozen=True)
class Power:
    """How often a test found an effect that was planted as `case` describes."""

    test: str
    case: str
    detections: int
    n_studies: int
    correction: str = ""


@dataclass(frozen=True)
class Agreement:
    """The distance from an outside reference. One above `tolerance` fails the run."""

    quantity: str
    reference: str
    difference: float
    tolerance: float
    measure: str = "largest absolute difference"


@dataclass(frozen=True)
class Finding:
    """Any other measured figure, with the published or true value beside it."""

    quantity: str
    value: str
    expected: str = ""


Row = ErrorRate | Power | Agreement | Finding
