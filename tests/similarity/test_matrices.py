import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.spatial.distance import pdist, squareform

from bids_recog.methods.sammon import sammon_map
from bids_recog.methods.similarity.matrices import (
    intraclass_correlation,
    noise_ceiling,
    second_order,
)


@given(st.integers(0, 10**6), st.booleans())
def test_second_order_is_the_correlation_of_rating_vectors(seed, with_diagonal):
    ratings = squareform(np.random.default_rng(seed).uniform(1, 7, 28))
    np.fill_diagonal(ratings, 7 if with_diagonal else np.nan)
    np.testing.assert_allclose(second_order(ratings), pd.DataFrame(ratings).corr(), atol=1e-9)


def test_intraclass_correlation_recovers_the_variance_components():
    rng = np.random.default_rng(0)
    bias = np.array([-1.0, 0, 1])
    ratings = rng.normal(0, 2, (40_000, 1)) + bias + rng.normal(0, 3**0.5, (40_000, 3))
    assert intraclass_correlation(ratings) == pytest.approx((4 / 8, 4 / (4 + 4 / 3)), abs=0.01)


@pytest.mark.parametrize("method", ["corr", "spearman"])
def test_noise_ceiling_equals_rsatoolbox(method):
    from rsatoolbox.inference import boot_noise_ceiling
    from rsatoolbox.rdm import RDMs

    rng = np.random.default_rng(0)
    distances = (rng.random(28) + rng.random((6, 28))) * rng.uniform(1, 3, (6, 1))
    expected = boot_noise_ceiling(RDMs(distances), method)
    assert noise_ceiling(-distances, method == "spearman") == pytest.approx(expected)


def test_sammon_map_recovers_points_in_a_plane_despite_missing_pairs():
    true = pdist(np.random.default_rng(0).normal(size=(12, 2)))
    given_distances = true.copy()
    given_distances[::9] = np.nan
    points, stress = sammon_map(squareform(given_distances))
    assert stress < 1e-8
    np.testing.assert_allclose(pdist(points), true, atol=1e-3)


def test_sammon_stress_follows_its_formula_and_cannot_be_lowered():
    distances = pdist(np.random.default_rng(1).normal(size=(8, 5)))

    def formula(flat):
        return ((distances - pdist(flat.reshape(-1, 2))) ** 2 / distances).sum() / distances.sum()

    points, stress = sammon_map(squareform(distances))
    assert stress == pytest.approx(formula(points))
    assert minimize(formula, points.ravel()).fun > stress - 1e-7
