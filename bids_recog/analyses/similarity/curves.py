"""The points of every line figure in one table, which the group step can average as it is."""

import numpy as np
import pandas as pd

from bids_recog.analyses.similarity.learning import PREFIX

KEYS = ["curve", "region", "item_type", "x"]
SIDECAR = {
    "curve": {
        "Description": "What is plotted against what.",
        "Levels": {
            "level": "Standardised similarity by the value of against.",
            "quintile": "Standardised similarity by the quintile of against.",
            "run": "Standardised similarity by run.",
            "recognition": "SUSTAIN's recognition strength by presentation.",
            "p_correct": "SUSTAIN's probability of the right category by presentation.",
            "chose_correctly": "The share of right choices by presentation.",
        },
    },
    "sem": {"Description": "The standard error of the mean, over n units or participants."},
}
_MOST_LEVELS = 12


def similarity_curves(values: pd.DataFrame) -> list[pd.DataFrame]:
    """From a row a region and unit, with `similarity`, `against`, `run` and `item_type`."""
    by_region = values.groupby("region", sort=False)["similarity"]
    spread = by_region.transform("std")
    standard = (values["similarity"] - by_region.transform("mean")) / spread.where(spread > 0)
    rows = values.assign(y=standard)
    curves = [summarise(rows.assign(curve="run", x=rows["run"]))] if "run" in rows else []
    if "against" in rows:
        x, curve = rows["against"], "level"
        if (x % 1 != 0).any() or np.ptp(x) >= _MOST_LEVELS:
            ranks = rows.groupby("region")["against"].rank(pct=True)
            x, curve = np.ceil(5 * ranks), "quintile"
        curves.insert(0, summarise(rows.assign(curve=curve, x=x, item_type=None)))
    return curves


def learning_curves(learned: pd.DataFrame, types: pd.Series) -> list[pd.DataFrame]:
    rows = pd.DataFrame({"region": None, "item_type": types, "x": learned[PREFIX + "presentation"]})
    return [
        summarise(rows.assign(curve=name, y=learned[PREFIX + name]))
        for name in ("recognition", "p_correct", "chose_correctly")
    ]


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """The mean, standard error and count of `y` at each point."""
    points = rows.dropna(subset="y").groupby(KEYS, dropna=False, sort=False)["y"]
    return points.agg(mean="mean", sem="sem", n="count").reset_index()
