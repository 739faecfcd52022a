import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import make_first_level_design_matrix
from scipy import stats

from bids_recog.simulate.brain import box_brain, mni_brain
from bids_recog.simulate.noise import draw_nuisance, smooth_noise
from bids_recog.simulate.paradigm import Region, Run, Signal, load_paradigm
from bids_recog.simulate.paradigms import NAMES
from bids_recog.simulate.scanner import Scanner, draw_participant, scan_participant

BRAIN = box_brain((8, 8, 8))
REGIONS = {"spot": Region("A test.", [(0, 0, 0)], size=2.0, radius=7)}
INSIDE = BRAIN.voxels_in(REGIONS["spot"])
EVENTS = pd.DataFrame({"onset": 10.0 + 40 * np.arange(4), "duration": 3.0, "trial_type": "a"})


def planted(signals, number=0, effect=1.0, index=0):
    """Percent signal change: the noise does not depend on the effect, so it cancels."""
    run = Run("task", EVENTS, signals)
    with_it, without = (
        Scanner(BRAIN, REGIONS, number, size, 0).scan(run, index).bold for size in (effect, 0)
    )
    return 100 * (with_it - without) / BRAIN.baseline


def test_noise_is_gaussian_smooth_and_autocorrelated_right_up_to_the_edge():
    noise = smooth_noise(np.random.default_rng(0), np.ones((6, 7, 8), bool), 3000)
    volumes = noise.reshape(-1, 6, 7, 8)
    np.testing.assert_allclose(noise.std(axis=0), 1, atol=0.06)
    assert abs(stats.kurtosis(noise.ravel())) < 0.03
    assert (noise[1:] * noise[:-1]).mean() == pytest.approx(0.3, abs=0.01)
    for axis in (1, 2, 3):
        first, second, last = (volumes.take(index, axis) for index in (0, 1, -1))
        assert (first * second).mean() == pytest.approx(0.5, abs=0.02)
        assert abs((first * last).mean()) < 0.02


def test_motion_is_that_of_a_still_participant_with_rare_jerks():
    displacement = draw_nuisance(np.random.default_rng(0), 5000).displacement[1:]
    assert 0.03 < np.median(displacement) < 0.15
    assert 0 < (displacement > 0.5).mean() < 0.01


def test_the_response_is_nilearns_regressor_at_the_regions_size():
    signals = [planted([Signal("spot")], number) for number in range(40)]
    times = 2.0 * np.arange(len(signals[0]))
    regressor = make_first_level_design_matrix(times, EVENTS, "spm", drift_model=None)["a"]
    mean = np.mean(signals, axis=0)
    assert np.corrcoef(mean[:, INSIDE[0]], regressor)[0, 1] > 0.999
    assert mean[:, INSIDE[0]] @ regressor / (regressor @ regressor) == pytest.approx(2, abs=0.2)
    assert not np.delete(mean, INSIDE, axis=1).any()


def test_a_pattern_has_no_mean_and_belongs_to_its_key_and_participant():
    def patterns(keys, **which):
        return planted([Signal("spot", pattern=keys)], **which)[8::20, INSIDE]

    a, b, a_again, missing = patterns(["a", "b", "a", None])
    assert abs(a.mean()) < 1e-3 * a.std()
    assert np.abs(missing).max() < 1e-3 * a.std()
    np.testing.assert_allclose(a_again, a, atol=1e-3)
    np.testing.assert_allclose(patterns("a", index=1)[0], a, atol=1e-3)
    for other in (b, patterns("a", number=1)[0]):
        assert abs(np.corrcoef(a, other)[0, 1]) < 0.5


def test_with_no_effect_the_bold_knows_nothing_of_the_trials():
    scanner = Scanner(BRAIN, REGIONS, 0, 0.0, 0)
    signals = [Signal("spot"), Signal("spot", pattern=list("abab"))]
    first = scanner.scan(Run("task", EVENTS, signals, length=90), 0)
    second = scanner.scan(Run("other", EVENTS.assign(onset=1.0), length=90), 0)
    np.testing.assert_array_equal(first.bold, second.bold)


def test_seeds_participants_and_runs_have_noise_of_their_own():
    def first_scans(number, seed):
        scans = scan_participant(load_paradigm("demo"), BRAIN, number, 0, seed)
        return [scan.bold[1] - scan.bold[0] for scan in scans][:2]

    scans = [*first_scans(0, 0), *first_scans(1, 0), *first_scans(0, 1)]
    assert np.abs(np.corrcoef(scans) - np.eye(6)).max() < 0.4


def test_the_brain_has_the_volume_of_the_template_at_any_voxel_size():
    for size in (3.0, 8.0):
        brain = mni_brain(size)
        assert brain.mask.sum() * size**3 == pytest.approx(1.88e6, rel=0.03)
        assert np.abs(brain.coordinates[:, 0].mean()) < 1


@pytest.mark.parametrize("name", NAMES)
def test_every_region_of_a_paradigm_has_voxels_and_every_signal_a_region(name):
    paradigm = load_paradigm(name)
    for size in (4.0, 20.0):
        assert all(len(mni_brain(size).voxels_in(region)) for region in paradigm.regions.values())
    runs = draw_participant(paradigm, 0).runs
    assert {signal.region for run in runs for signal in run.signals} <= paradigm.regions.keys()
