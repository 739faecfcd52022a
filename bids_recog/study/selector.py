"""A selector picks trials by their columns. `trials.select` applies it."""

import json
import math
from typing import Annotated, Any

from pydantic import PlainValidator

from bids_recog.errors import suggestion

_TESTS = ("min", "max", "not")


def as_values(value: Any) -> list[Any]:
    """One value or a list of them, as a list."""
    values = value if isinstance(value, list) else [value]
    if not values or not all(isinstance(item, str | int | float) for item in values):
        raise ValueError("write a text, a number, or a list of them that is not empty")
    if any(isinstance(item, float) and not math.isfinite(item) for item in values):
        raise ValueError('write "n/a" for a missing value')
    return values


def _check_condition(condition: Any) -> None:
    if not isinstance(condition, dict):
        as_values(condition)
        return
    if not condition:
        raise ValueError("write a value, or a table with min, max or not")
    for test, value in condition.items():
        if test not in _TESTS:
            raise ValueError(f"unknown test '{test}'. {suggestion(test, _TESTS)}")
        if test != "not" and (isinstance(value, bool) or not isinstance(value, int | float)):
            raise ValueError(f"{test} must be a number")
        as_values(value)
    if condition.get("min", -math.inf) > condition.get("max", math.inf):
        raise ValueError("min is above max, so nothing can match")


def _selector(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError('write a selector as a table, such as { trial_type = "old" }')
    for column, condition in value.items():
        try:
            _check_condition(condition)
        except ValueError as error:
            raise ValueError(f"column '{column}': {error}") from None
    return value


Selector = Annotated[dict[str, Any], PlainValidator(_selector)]
Values = Annotated[list[Any], PlainValidator(as_values)]


def describe(value: Any) -> str:
    """A selector, or any part of one, as the study file writes it.

    >>> describe({"status": "lure", "confidence": {"min": 3}})
    '{ status = "lure", confidence = { min = 3 } }'
    """
    if isinstance(value, dict):
        pairs = ", ".join(f"{toml_key(key)} = {describe(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_key(name: str) -> str:
    """A name as a TOML key, quoted where it must be."""
    bare = name.isascii() and name.replace("_", "a").replace("-", "a").isalnum()
    return name if bare else describe(name)
