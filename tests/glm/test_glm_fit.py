import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bids_recog.errors import DataError
from bids_recog.execution.threads import Threads
from bids_recog.methods import glm
from bids_recog.methods.regressors import cosine_basis, trial_regressors


def correlation(rho, scans):
    return rho ** np.abs(np.subtract.outer(scans, scans))


def noisy_run(seed, n_scans=80, n_voxels=40, rho=0.4, censored=()):
    rng = np.random.default_rng(seed)
    scans = np.delete(np.arange(n_scans), list(censored))
    design = np.column_stack([rng.normal(size=(len(scans), 3)), np.ones(len(scans))])
    root = np.linalg.cholesky(correlation(rho, scans))
    return root @ rng.normal(size=(len(scans), n_voxels)), design, scans


@given(st.floats(-0.9, 0.9), st.sets(st.integers(0, 29), max_size=12))
def test_whitening_inverts_the_correlation_across_gaps(rho, censored):
    scans = np.delete(np.arange(30), sorted(censored))
    white = glm.whiten(np.eye(len(scans)), rho, scans)
    assert np.allclose(white @ correlation(rho, scans) @ white.T, np.eye(len(scans)))


@pytest.mark.parametrize("censored", [(), (0, 7, 8, 9, 40, 79)])
def test_fit_equals_literal_generalised_least_squares(censored):
    data, design, scans = noisy_run(0, censored=censored)
    fit = glm.fit_glm(data, design, scans, batch_size=7)
    rows = np.array([[1.0, -1, 0, 0], [0, 1, -1, 0]])
    t, z = glm.t_statistic(glm.estimate_contrast(fit, rows[0]))
    f, z_f = glm.f_statistic(glm.estimate_contrast(fit, rows))
    dof = len(scans) - 4
    for voxel, y in enumerate(data.T):
        precision = np.linalg.inv(correlation(fit.rho[voxel], scans))
        covariance = np.linalg.inv(design.T @ precision @ design)
        beta = covariance @ design.T @ precision @ y
        residual = y - design @ beta
        spread = rows @ covariance @ rows.T * (residual @ precision @ residual / dof)
        effect = rows @ beta
        assert np.allclose(fit.beta[:, voxel], beta)
        assert np.isclose(t[voxel], effect[0] / np.sqrt(spread[0, 0]))
        assert np.isclose(f[voxel], effect @ np.linalg.solve(spread, effect) / 2)
    assert np.allclose(z, stats.norm.isf(stats.t.sf(t, dof)))
    assert np.allclose(z_f, stats.norm.isf(stats.f.sf(f, 2, dof)))


def test_contrast_weights_give_the_fitted_effect():
    data, design, scans = noisy_run(6, censored=(5, 6, 30))
    row = np.array([1.0, -1, 0, 0])
    expected = glm.estimate_contrast(glm.fit_glm(data, design, scans, rho=0.4), row).effect
    assert np.allclose(glm.contrast_weights(design, row, 0.4, scans) @ data, expected)


def test_censoring_does_not_bias_the_coefficient():
    data, design, scans = noisy_run(1, 600, 300, rho=0.5, censored=range(0, 600, 3))
    assert glm.pooled_ar1(data, design, scans) == pytest.approx(0.5, abs=0.02)
    assert glm.pooled_ar1(data, design) < 0.42


@pytest.mark.parametrize(("rho", "censored"), [(0.0, ()), (0.3, ()), (0.6, (9, 10, 40))])
def test_the_corrected_coefficient_is_unbiased_and_the_test_keeps_its_level(rho, censored):
    data, _, scans = noisy_run(7, 100, 20_000, rho, censored)
    blocks = trial_regressors(np.arange(4, 190, 23), 6, 2.0 * scans).sum(axis=1)
    design = np.column_stack([blocks, cosine_basis(100, 2, 40)[scans], np.ones(len(scans))])
    assert glm.pooled_ar1(data, design, scans) < rho - 0.1
    assert glm.pooled_ar1(data, design, scans, corrected=True) == pytest.approx(rho, abs=0.025)
    fit = glm.fit_glm(data, design, scans, corrected=True)
    _, z = glm.t_statistic(glm.estimate_contrast(fit, np.eye(design.shape[1])[0]))
    assert np.mean(z > 1.645) == pytest.approx(0.05, abs=0.012)


def test_fixed_effects_hold_their_level_on_null_runs():
    rows = np.eye(4)[:2]
    runs = [noisy_run(seed, 150, 4000, censored=(3, 50)) for seed in range(3)]
    fits = [glm.fit_glm(*run) for run in runs]
    _, z = glm.t_statistic(glm.fixed_effects([glm.estimate_contrast(f, rows[0]) for f in fits]))
    _, z_f = glm.f_statistic(glm.fixed_effects([glm.estimate_contrast(f, rows) for f in fits]))
    assert np.mean(z > 1.645) == pytest.approx(0.05, abs=0.012)
    assert np.mean(z_f > 1.645) == pytest.approx(0.05, abs=0.012)


def test_a_repeated_column_changes_no_estimable_contrast():
    data, design, _ = noisy_run(2)
    wide = np.column_stack([design, 1e6 * design[:, 2], np.zeros(len(design))])
    assert glm.is_estimable(wide, np.array([1.0, -1, 0, 0, 0, 0]))
    assert not glm.is_estimable(wide, np.eye(6)[2])
    assert not glm.is_estimable(wide, np.eye(6)[5])
    narrow = glm.t_statistic(glm.estimate_contrast(glm.fit_glm(data, design), np.eye(4)[0]))
    assert np.allclose(
        glm.t_statistic(glm.estimate_contrast(glm.fit_glm(data, wide), np.eye(6)[0])), narrow
    )


def test_workers_do_not_change_the_fit():
    data, design, _ = noisy_run(3)
    threaded = glm.fit_glm(data, design, batch_size=8, workers=Threads(2))
    assert np.array_equal(threaded.beta, glm.fit_glm(data, design, batch_size=8).beta)


def test_a_saturated_design_is_refused():
    with pytest.raises(DataError, match="too few"):
        glm.fit_glm(np.ones((3, 2)), np.eye(3))


def test_projection_equals_least_squares_residuals():
    data, design, _ = noisy_run(4)
    expected = data - design @ np.linalg.lstsq(design, data)[0]
    assert np.allclose(glm.project_out(data, design), expected)
    assert np.array_equal(glm.project_out(data, design[:, :0]), data)


def test_percent_scaling_leaves_centred_data_alone():
    data, _, _ = noisy_run(5)
    assert glm.percent_of_mean(data) is None
    raw = data + 500
    assert np.allclose(glm.percent_of_mean(raw), 100 * (raw / raw.mean(axis=0) - 1))
