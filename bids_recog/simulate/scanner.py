"""BOLD for one participant's runs, in memory."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_recog.methods.regressors import trial_regressors
from bids_recog.methods.workers import DEFAULT_SEED, batches, generator
from bids_recog.simulate.brain import Brain
from bids_recog.simulate.noise import Nuisance, draw_nuisance, smooth_fields, smooth_noise
from bids_recog.simulate.paradigm import Paradigm, Participant, Region, Run, Signal

# Of each participant's effect in a region, around 1.
_GAIN_SD = 0.2


@dataclass(frozen=True, eq=False)
class Scan:
    """A run's BOLD, float32 (n_scans, n_voxels) in scanner units, and what disturbed it."""

    run: Run
    bold: np.ndarray
    nuisance: Nuisance


class Scanner:
    """Scans participant `number`. The noise does not depend on `effect`, and 0 leaves only it."""

    def __init__(
        self, brain: Brain, regions: Mapping[str, Region], number: int, effect: float, seed: int
    ) -> None:
        self.brain, self._seed, self._number = brain, seed, number
        self._voxels = {name: brain.voxels_in(region) for name, region in regions.items()}
        self._sizes = {
            name: effect * region.size * self._random("gain", name).normal(1, _GAIN_SD)
            for name, region in regions.items()
        }
        self._patterns: dict[tuple[str, str], np.ndarray] = {}

    def scan(self, run: Run, index: int) -> Scan:
        """BOLD = baseline × (1 + (signals + noise + artefacts) / 100). `index` seeds the noise."""
        rng = self._random("run", index)
        nuisance = draw_nuisance(rng, run.n_scans)
        artefacts = nuisance.artefacts.astype(np.float32)
        maps = smooth_fields(rng, self.brain.mask, artefacts.shape[1])
        bold = smooth_noise(rng, self.brain.mask, run.n_scans)
        for scans in batches(run.n_scans, 32):
            bold[scans] += artefacts[scans] @ maps
        for signal in run.signals:
            if self._sizes[signal.region] and len(self._voxels[signal.region]):
                bold[:, self._voxels[signal.region]] += self._response(run, signal)
        bold += 100
        bold *= self.brain.baseline / 100
        return Scan(run, bold, nuisance)

    def _response(self, run: Run, signal: Signal) -> np.ndarray:
        """Percent signal change, (n_scans, n_voxels of the region) or (n_scans, 1)."""
        onsets = run.events["onset"] if signal.onsets is None else signal.onsets
        durations = run.events["duration"] if signal.durations is None else signal.durations
        times = run.repetition_time * np.arange(run.n_scans)
        regressors = trial_regressors(onsets, durations, times)
        amplitude = np.nan_to_num(np.asarray(signal.amplitude, float))
        regressors *= amplitude * self._sizes[signal.region]
        if signal.pattern is None:
            return regressors.sum(axis=1, keepdims=True)
        keys = np.broadcast_to(np.asarray(signal.pattern, object), regressors.shape[1:])
        return regressors @ np.array([self._pattern(signal.region, key) for key in keys])

    def _pattern(self, region: str, key: object) -> np.ndarray:
        n_voxels = len(self._voxels[region])
        if pd.isna(key):
            return np.zeros(n_voxels)
        if (region, str(key)) not in self._patterns:
            values = self._random("pattern", region, str(key)).normal(size=n_voxels)
            self._patterns[region, str(key)] = (values - values.mean()) / (values.std() or 1)
        return self._patterns[region, str(key)]

    def _random(self, *stream: int | str) -> np.random.Generator:
        return generator(self._seed, "simulate", self._number, *stream)


def draw_participant(paradigm: Paradigm, number: int, seed: int = DEFAULT_SEED) -> Participant:
    """Trials and behaviour, which are the same whatever the effect and the voxel size."""
    return paradigm.participant(generator(seed, "simulate", number, "trials"), number)


def scan_participant(
    paradigm: Paradigm, brain: Brain, number: int, effect: float = 1.0, seed: int = DEFAULT_SEED
) -> Iterator[Scan]:
    """The runs that `simulate` writes for this participant, one at a time and before rounding."""
    scanner = Scanner(brain, paradigm.regions, number, effect, seed)
    for index, run in enumerate(draw_participant(paradigm, number, seed).runs):
        yield scanner.scan(run, index)
