import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from bids_recog.methods import regressors
from bids_recog.methods.regressors import cosine_basis, legendre_basis, trial_regressors

TIMES = 0.7 + 1.9 * np.arange(40)


def canonical(t):
    return stats.gamma.pdf(t, 6) - stats.gamma.pdf(t, 16) / 6


def test_impulses_and_boxcars_equal_the_convolution_integral():
    area = integrate.quad(canonical, 0, 32)[0]
    found = trial_regressors([-3.3, 10.01], [0, 2.5], TIMES)
    lags = np.clip(TIMES[:, None] - [10.01, 12.51], 0, 32)
    boxcar = [integrate.quad(canonical, low, high)[0] for high, low in lags]
    assert np.allclose(found[:, 0], canonical(TIMES + 3.3) * (TIMES + 3.3 < 32) / area, atol=1e-6)
    assert np.allclose(found[:, 1], np.divide(boxcar, area), atol=1e-6)


@given(st.floats(-10, 60), st.floats(0.01, 40), st.floats(0.01, 40))
def test_adjoining_trials_add_up_to_one_long_one(onset, first, second):
    parts = trial_regressors([onset, onset + first], [first, second], TIMES).sum(axis=1)
    assert np.allclose(parts, trial_regressors([onset], first + second, TIMES)[:, 0])


@pytest.mark.parametrize(
    ("response", "peak"),
    [("spm_response", 5.0), ("gamma_response", 8.6 * 0.547), ("cordes_response", 5.97)],
)
def test_responses_have_unit_area_and_their_published_peak(response, peak):
    lags = np.arange(0, 32, 0.01)
    columns = trial_regressors([0, 0], [0, 99], lags, getattr(regressors, response)())
    assert lags[columns[:, 0].argmax()] == pytest.approx(peak, abs=0.03)
    assert columns[-1, 1] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("duration", [0, 3])
def test_the_derivative_is_that_of_the_regressor(duration):
    slope = -np.diff(trial_regressors([5, 5.1], duration, TIMES))[:, 0] / 0.1
    found = trial_regressors([5], duration, TIMES, regressors.spm_derivative())[:, 0]
    assert np.allclose(found, slope, atol=1e-3)


def test_cosines_are_those_of_spm(shared):
    expected = pd.read_csv(shared / "reference/fade_design/highpass_basis.tsv", sep="\t")
    np.testing.assert_allclose(cosine_basis(206, 2.58, 128), expected, atol=1e-10)


def test_legendre_polynomials_span_the_powers():
    basis = legendre_basis(TIMES, 2)
    assert np.allclose(basis @ np.linalg.lstsq(basis, TIMES**2)[0], TIMES**2)
