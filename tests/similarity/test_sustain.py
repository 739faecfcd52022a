import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_recog.methods.sustain import HIGHEST, LOWEST, Parameters, fit_sustain, run_sustain

CODES = ["1111", "0001", "0010", "0100", "0111", "1001", "1010", "1100"]
BEETLES = np.array([list(code) for code in CODES], int)
HOLES = np.repeat([0, 1], 4)
EXCEPTIONS = np.isin(np.arange(8), [0, 4])


def beetle_order(rng, n_blocks=30):
    return np.concatenate([rng.permutation(8) for _ in range(n_blocks)])


def test_traces_equal_the_authors_program(shared):
    folder = shared / "reference" / "sustain"
    traces = pd.read_csv(folder / "trace_gureckis.tsv", sep="\t")
    final = json.loads((folder / "final_state_gureckis.json").read_text())["final_state"]
    assert traces.task.nunique() == 7
    for task, rows in traces.groupby("task"):
        features = np.array(rows.features.str.split("-").tolist(), int)
        categories = rows.category.to_numpy()
        trace = run_sustain(features, categories, Parameters())
        correct = np.exp(trace.log_probabilities[np.arange(len(rows)), categories])
        np.testing.assert_allclose(correct, rows.p_correct, atol=1e-12, rtol=0)
        np.testing.assert_allclose(trace.recognition, rows.recognition, atol=1e-12, rtol=0)
        np.testing.assert_array_equal(trace.n_clusters, rows.n_clusters_after)
        np.testing.assert_allclose(trace.tunings, final[task]["tuning"][: features.shape[1]])


def test_exceptions_are_learned_later_but_recognised_better():
    rng = np.random.default_rng(0)
    advantage, handicap = [], []
    for _ in range(200):
        order = beetle_order(rng)
        trace = run_sustain(BEETLES[order], HOLES[order], Parameters())
        correct = np.exp(trace.log_probabilities[np.arange(240), HOLES[order]])
        odd = EXCEPTIONS[order]
        advantage.append(trace.recognition[odd].mean() - trace.recognition[~odd].mean())
        handicap.append(correct[odd].mean() - correct[~odd].mean())
    assert np.mean(advantage) > 0.03
    assert np.mean(handicap) < -0.03


@given(st.integers(0, 10**6), st.tuples(*map(st.floats, LOWEST, HIGHEST)))
def test_any_task_and_parameters_give_probabilities_and_bounded_strength(seed, parameters):
    rng = np.random.default_rng(seed)
    trace = run_sustain(
        rng.integers(3, size=(80, 3)), rng.integers(3, size=80), Parameters(*parameters)
    )
    np.testing.assert_allclose(np.exp(trace.log_probabilities).sum(axis=1), 1)
    assert np.all((trace.recognition >= 0) & (trace.recognition <= 1 + 1e-9))


def test_the_fit_explains_choices_as_well_as_the_parameters_that_made_them():
    rng = np.random.default_rng(1)
    order = beetle_order(rng, 60)
    task = BEETLES[order], HOLES[order]
    truth = run_sustain(*task, Parameters(2.0, 4.0, 4.0, 0.2))
    choices = (rng.random(len(order)) < np.exp(truth.log_probabilities[:, 1])).astype(int)
    choices[::17] = -1
    fitted = run_sustain(*task, fit_sustain(*task, choices, Parameters()))
    default = run_sustain(*task, Parameters())
    assert fitted.log_likelihood(choices) >= truth.log_likelihood(choices)
    assert fitted.log_likelihood(choices) > default.log_likelihood(choices) + 10
    assert np.exp(fitted.log_probabilities[240:]) == pytest.approx(
        np.exp(truth.log_probabilities[240:]), abs=0.1
    )
