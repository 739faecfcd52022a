"""Group inference.

Participants' maps are Gaussian noise smoothed to an FWHM of 2.5 voxels, with SD 1, on 1,000 voxels
("large": 13,824; regions: 8 correlated values). "Heavy tails" raises each value's size to the
power 1.5 and scales each participant as in a t distribution with 3 degrees of freedom. Covariates
that are not tested have true effects. t tests are run for both signs, each at 2.5%.

Clusters form at p < .01 ("large": .001). Voxel, size and FDR use 199 permutations a study; mass
and TFCE use 39. A permutation test keeps its level with any number; its power rises with more.
Under a complete null, the false discovery rate is the rate shown. For power, the effect fills a
ball of 33 voxels, and a study counts if a voxel of that ball is significant.

The Haxby rows use real noise: the 12 runs of one person's slice (Haxby et al., 2001) stand in for
participants, and each gets its own made-up events, analysed by the app's GLM.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from bids_recog.methods.clusters import Lattice, make_lattice
from bids_recog.methods.inference import Design, one_sample, permutation_test, prevalence
from bids_recog.methods.workers import Workers, batches, generator
from validation import inference_references
from validation.inference_cases import LARGE, NULL_CASES, POWER_CASES, REGIONS, SMALL, Case, Draw
from validation.inference_haxby import haxby_cases
from validation.material import MATERIAL
from validation.rows import ErrorRate, Power, Row

Study = Callable[[np.random.Generator], dict[str, bool]]
BALL = (((np.indices(SMALL) - 5) ** 2).sum(axis=0) <= 4).ravel()
BEST_OF_MANY = "The app warns that the highest of many bounds can overstate the prevalence."
_EVERYWHERE = slice(None)
_CENTRE = np.arange(len(BALL)) == np.ravel_multi_index((5, 5, 5), SMALL)


def measure(quick: bool, workers: Workers) -> list[Row]:
    n_null, n_power = (20, 5) if quick else (1000, 200)
    rows: list[Row] = []

    def count(test: str, case: str, study: Study, n: int) -> list[tuple[str, int]]:
        run = partial(_count, study, f"{test} {case}")
        totals: Counter[str] = Counter()
        for found in workers.map(run, batches(n, 25)):
            totals.update(found)
        return list(totals.items())

    nulls = [(c.test, c.case, partial(simulated, c, 0.0), c.warned) for c in NULL_CASES]
    for case, mask, make in haxby_cases(MATERIAL) if MATERIAL else ():
        nulls.append(("Haxby noise", case, partial(_real, make_lattice(mask), make), ""))
    nulls += [
        ("Conjunction", "one strong effect everywhere, one absent", partial(_conjunction, 0.0), ""),
        ("Prevalence", "n = 12, nobody has it; any bound", partial(_prevalence, 0.0, 0.0), ""),
        (
            "Prevalence",
            "n = 12, 70% have it; a bound above that",
            partial(_prevalence, 0.7, 0.7),
            BEST_OF_MANY,
        ),
        (
            "Prevalence",
            "the same, at a voxel chosen in advance",
            partial(_prevalence, 0.7, 0.7, where=_CENTRE),
            "",
        ),
    ]
    for test, case, study, warned in nulls:
        for name, total in count(test, case, study, n_null):
            rows.append(ErrorRate(test, case, total, n_null, warned=warned, correction=name))

    planted = [(c.test, c.case, partial(simulated, c, height)) for c, height in POWER_CASES]
    planted += [
        ("Conjunction", "n = 20, the weaker mean 1", partial(_conjunction, 1.0)),
        ("Prevalence", "n = 12, all have it; a majority shown", partial(_prevalence, 1.0, 0.5)),
    ]
    for test, case, study in planted:
        for name, total in count(test, case, study, n_power):
            rows.append(Power(test, case, total, n_power, correction=name))
    return [*rows, *inference_references.compare(quick, MATERIAL)]


def simulated(case: Case, height: float, rng: np.random.Generator) -> dict[str, bool]:
    """Which corrections reject in one study of a case."""
    design = case.make(Draw(rng, case.shape, case.tails, height * BALL if height else 0.0))
    lattice = None if case.shape == REGIONS else make_lattice(np.ones(case.shape, bool))
    return _rejections(design, lattice, rng, BALL if height else _EVERYWHERE, case.shape == LARGE)


def _count(study: Study, name: str, numbers: slice) -> Counter[str]:
    totals: Counter[str] = Counter()
    for number in range(numbers.start, numbers.stop):
        totals.update({key: int(found) for key, found in study(generator(0, name, number)).items()})
    return totals


def _rejections(
    design: Design,
    lattice: Lattice | None,
    rng: np.random.Generator,
    where: np.ndarray | slice = _EVERYWHERE,
    large: bool = False,
) -> dict[str, bool]:
    run = partial(
        permutation_test,
        design,
        lattice,
        cluster_threshold=0.001 if large else 0.01,
        seed=int(rng.integers(2**31)),
    )
    result = run(n_permutations=199)
    tests = {"Voxel": (result, "p_voxel")}
    if lattice is not None:
        tests["Size"] = (result, "p_cluster")
    if lattice is not None and not large:
        enhanced = run(n_permutations=39, cluster_statistic="mass", tfce=True)
        tests |= {"Mass": (enhanced, "p_cluster"), "TFCE": (enhanced, "p_tfce")}
    tests["FDR"] = (result, "q_fdr")
    return {
        name: min(getattr(side, p)[where].min() for side in own.sides.values())
        <= 0.05 / len(own.sides)
        for name, (own, p) in tests.items()
    }


def _real(
    lattice: Lattice, make: Callable[[np.random.Generator], Design], rng: np.random.Generator
) -> dict[str, bool]:
    return _rejections(make(rng), lattice, rng)


def _conjunction(height: float, rng: np.random.Generator) -> dict[str, bool]:
    maps = Draw(rng, SMALL, "normal").noise(20, 2)
    run = partial(permutation_test, n_permutations=199, tail="positive", seed=rng.integers(2**31))
    p = [
        run(one_sample(data)).sides[1].p_voxel
        for data in (3 + maps[:, 0], maps.sum(axis=1) / np.sqrt(2) + height * BALL)
    ]
    return {"Voxel": np.max(p, axis=0)[BALL if height else _EVERYWHERE].min() <= 0.05}


def _prevalence(
    share: float, claimed: float, rng: np.random.Generator, where: np.ndarray | slice = _EVERYWHERE
) -> dict[str, bool]:
    values = Draw(rng, SMALL, "normal").noise(12, 16)
    values[rng.random(12) < share, 0] += 3 * BALL
    result = prevalence(values, n_permutations=199, seed=int(rng.integers(2**31)))
    return {"Voxel": result.bound[where].max() > claimed}
