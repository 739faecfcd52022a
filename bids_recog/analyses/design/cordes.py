"""The recognition task of Cordes et al. (2012), doi:10.1016/j.neuroimage.2012.01.127.

A condition is named answer|stimulus: `d|s` is the answer "different" to a `same` picture.
"""

from typing import Any

from bids_recog.study.design import Classes

# Their Table 1, in percent: s|s, d|d and n|n of each participant. The other answers to studied
# pictures, d|s and s|d, make up the rest.
_PARTICIPANTS = (
    (89, 59, 94), (72, 60, 92), (92, 77, 97), (80, 65, 81), (93, 73, 98), (83, 85, 93),
    (89, 66, 89), (85, 77, 95), (93, 64, 94), (73, 69, 99), (84, 52, 64), (96, 77, 99),
    (89, 71, 96), (95, 78, 94), (93, 85, 98), (98, 87, 98), (94, 85, 98), (90, 66, 98),
)  # fmt: skip
# Their Table 3, from easy to hard.
_LEVELS = ((80, 70, 93), (75, 65, 93), (70, 60, 93), (65, 55, 93), (60, 50, 93))


def cordes_task(robustness: bool = False, difficulty: bool = False) -> dict[str, Any]:
    """The content of a design file, with the paper's participants and levels if asked for."""
    return {
        "trials": 402,
        "runs": 2,
        "trial_length": 3,
        "repetition_time": 1.5,
        "response": "cordes",
        "autocorrelation": 0.2,
        "high_pass": 120,
        "non_predictability": [0.975, 0.9, 0.85],
        "classes": {
            "same": {"s|s": 0.78, "d|s": 0.11},
            "different": {"s|d": 0.27, "d|d": 0.6},
            "new": {"n|n": 0.87},
        },
        "contrasts": {
            "recollection": {"s|s": 0.5, "d|d": 0.5, "d|s": -0.5, "s|d": -0.5},
            "familiarity": {"d|s": 0.5, "s|d": 0.5, "n|n": -1},
        },
        "robustness": _cases("sub-{:02}", _PARTICIPANTS) if robustness else {},
        "difficulty": _cases("level-{}", _LEVELS) if difficulty else {},
    }


def _cases(name: str, rows: tuple[tuple[int, int, int], ...]) -> dict[str, Classes]:
    return {
        name.format(number): {
            "same": {"s|s": same / 100, "d|s": (100 - same) / 100},
            "different": {"s|d": (100 - different) / 100, "d|d": different / 100},
            "new": {"n|n": new / 100},
        }
        for number, (same, different, new) in enumerate(rows, 1)
    }
