"""What a draft is made from: some participants' events, with their sidecars."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bids_recog.text import value_key

PARTICIPANT, RUN = "_participant", "_run"


@dataclass(frozen=True)
class TaskSample:
    label: str
    events: pd.DataFrame  # with the columns PARTICIPANT and RUN
    sidecar: dict[str, Any]
    scanned: bool

    @property
    def columns(self) -> list[str]:
        return [n for n in self.events.columns if n[0] != "_" and n not in ("onset", "duration")]

    def values(self, column: str) -> list[str]:
        """The distinct values, one spelling of each, in order."""
        spellings = {
            value_key(value): value for value in self.events[column].dropna().unique()[::-1]
        }
        return sorted(spellings.values(), key=lambda value: (len(value) * value.isdecimal(), value))

    def about(self, column: str) -> dict[str, Any]:
        entries = {name.casefold(): entry for name, entry in self.sidecar.items()}
        entry = entries.get(column.casefold())
        return entry if isinstance(entry, dict) else {}

    def level(self, column: str, value: str) -> str | None:
        """What the sidecar says that a value stands for."""
        levels = self.about(column).get("Levels")
        for code, meaning in levels.items() if isinstance(levels, dict) else ():
            if value_key(code) == value_key(value):
                return str(meaning.get("Description") if isinstance(meaning, dict) else meaning)
        return None

    def runs_with(self, column: str, values: list[str]) -> int:
        """In how many runs the participant with the fewest has one of these values."""
        keys = self.events[column].map(value_key, na_action="ignore")
        rows = self.events[keys.isin([*map(value_key, values)])]
        counts = rows.groupby(PARTICIPANT)[RUN].nunique()
        return int(counts.reindex(self.events[PARTICIPANT].unique(), fill_value=0).min())
