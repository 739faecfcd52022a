import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from bids_recog.errors import DataError
from bids_recog.execution.threads import Threads
from bids_recog.methods import evidence
from bids_recog.methods.cvlme import Series, cross_validated_evidence, halves
from bids_recog.methods.regressors import cosine_basis
from validation.glm_references import cvlme_differences


def correlation(rho, scans):
    return rho ** np.abs(np.subtract.outer(scans, scans))


def random_runs(seed, lengths, rho=0.3, censored=(4, 5, 17)):
    rng, runs = np.random.default_rng(seed), []
    for length in lengths:
        scans = np.delete(np.arange(length), list(censored))
        design = rng.normal(size=(len(scans), 3))
        nuisance = np.column_stack([np.ones(len(scans)), rng.normal(size=len(scans))])
        data = design[:, :1] + rng.normal(size=(len(scans), 5))
        runs.append(Series(data, design, nuisance, scans, length, 2.0, rho))
    return runs


def predictive_density(train_y, train_x, test_y, test_x):
    """Of white data, as a multivariate t."""
    beta, squares = np.linalg.lstsq(train_x, train_y)[:2]
    spread = np.eye(len(test_y)) + test_x @ np.linalg.inv(train_x.T @ train_x) @ test_x.T
    shape = squares[0] / len(train_y) * spread
    return stats.multivariate_t(test_x @ beta, shape, df=len(train_y)).logpdf(test_y)


def test_all_cases_of_the_toolbox_match(shared):
    differences = cvlme_differences(shared)
    assert len(differences["macs"]) == 24
    assert len(differences["predictive"]) == 12
    assert max(max(found) for found in differences.values()) < 1e-5


def test_posterior_under_a_proper_prior_matches_the_toolbox(shared):
    expected = json.loads((shared / "reference/cvlme/expected_posterior.json").read_text())
    table = pd.read_csv(shared / "reference/cvlme/multi_run.tsv", sep="\t").query("run == 1")
    x, y = table[expected["columns"]].to_numpy(), table.filter(regex="^y").to_numpy()
    p = np.linalg.inv(correlation(0.3, np.arange(len(x))))
    moments = evidence.Moments(
        len(x), np.linalg.slogdet(p)[1], x.T @ p @ x, x.T @ p @ y, np.diag(y.T @ p @ y)
    )
    prior = evidence.NormalGamma(
        np.tile(expected["m0"], (4, 1)).T, np.array(expected["L0"]), 2.0, np.full(4, 1.5)
    )
    posterior = evidence.update(moments, prior)
    found = {
        "mn": posterior.mean,
        "Ln": posterior.precision,
        "an": posterior.shape,
        "bn": posterior.rate,
        "LME": evidence.log_evidence(moments, prior, posterior),
        "accuracy": evidence.accuracy(moments, prior, posterior),
        "complexity": evidence.complexity(prior, posterior),
    }
    for name, value in found.items():
        np.testing.assert_allclose(value, expected[name], atol=1e-5, rtol=0)


@pytest.mark.parametrize("lengths", [(109,), (50, 64), (40, 45, 70)])
def test_evidence_is_the_multivariate_t_density(lengths):
    runs = random_runs(0, lengths)
    cuts = [(run, slice(None)) for run in runs]
    if len(runs) == 1:
        cuts = [(runs[0], slice(0, 45)), (runs[0], slice(61, 106))]
    parts, jacobian = [], 0.0
    for run, rows in cuts:
        scans = run.scans[rows] - run.scans[rows][0]
        white = np.linalg.inv(np.linalg.cholesky(correlation(run.rho, scans)))
        nuisance = np.hstack([run.nuisance[rows], cosine_basis(scans[-1] + 1, 2.0, 64)[scans]])
        operator = linalg.null_space((white @ nuisance).T).T @ white
        parts.append((operator @ run.data[rows, 0], operator @ run.design[rows, :2]))
        jacobian += np.linalg.slogdet(white)[1]
    expected = jacobian
    for held, test in enumerate(parts):
        training = zip(*parts[:held], *parts[held + 1 :], strict=True)
        expected += predictive_density(*map(np.concatenate, training), *test)
    found = cross_validated_evidence(runs, [[0, 1]], high_pass=64)
    assert found.cvlme[0, 0] == pytest.approx(expected, abs=1e-8)
    assert np.allclose(found.cvlme, found.accuracy - found.complexity)


@given(st.integers(0, 999), st.sampled_from(["predictive", "macs"]), st.floats(1e-3, 1e3))
def test_evidence_depends_only_on_the_span_of_a_model(seed, variant, scale):
    (run,) = random_runs(seed, (90,))
    run.design[:, 2] = scale * (run.design[:, 0] - run.design[:, 1])
    found = cross_validated_evidence([run], [[0, 1], [2, 0], [0, 1, 2]], 128, variant)
    assert np.allclose(found.cvlme[0], found.cvlme[1], atol=1e-6, rtol=0)
    assert np.isnan(found.cvlme[2]).all()


@pytest.mark.parametrize("variant", ["predictive", "macs"])
def test_a_column_of_one_run_is_inestimable_unless_it_is_nuisance(variant):
    runs = random_runs(1, (50, 50, 50))
    for run in runs[1:]:
        run.design[:, 1] = run.nuisance[:, 1] = 0
    runs[0].design[:, 2] = 0
    found = cross_validated_evidence(runs, [[0], [0, 1], [0, 2]], variant=variant)
    assert np.isfinite(found.cvlme).all(axis=1).tolist() == [True, False, True]


def test_a_voxel_without_noise_stays_finite():
    runs = random_runs(2, (60, 60))
    for run in runs:
        run.data[:, 0], run.data[:, 1] = 0, run.design[:, 0]
    assert np.isfinite(cross_validated_evidence(runs, [[0], [1]]).cvlme).all()


def test_workers_do_not_change_the_evidence():
    runs = random_runs(3, (80,))
    serial = cross_validated_evidence(runs, [[0], [1, 2]], batch_size=2)
    threaded = cross_validated_evidence(runs, [[0], [1, 2]], batch_size=2, workers=Threads(2))
    assert np.array_equal(serial.cvlme, threaded.cvlme)


def test_halves_leave_out_the_middle():
    assert halves(206) == (slice(0, 95), slice(111, 206))
    with pytest.raises(DataError, match="too short"):
        cross_validated_evidence(random_runs(4, (21,)), [[0]])
