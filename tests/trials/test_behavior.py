import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ttest_rel
from sklearn.metrics import roc_auc_score

from bids_recog.methods.behavior import roc_area
from tests.datasets import app, write

ratings = st.lists(st.integers(1, 6), min_size=1, max_size=30).map(np.array)


@given(ratings, ratings)
def test_the_area_equals_scikit_learns(old, new):
    expected = roc_auc_score([1] * len(old) + [0] * len(new), np.r_[old, new])
    assert roc_area(old, new) == pytest.approx(expected, abs=1e-12)


def test_a_split_is_tested_across_participants_as_scipy_does(tmp_path):
    rng, bids, out = np.random.default_rng(0), tmp_path / "bids", tmp_path / "out"
    for label in range(8):
        block, status = np.repeat(["hard", "easy"], 100), np.tile(["old", "new"], 100)
        said_old = rng.normal((status == "old") * np.where(block == "easy", 2, 0.7)) > 0.6
        table = pd.DataFrame(
            {"block": block, "truth": status, "said": np.where(said_old, "old", "new")}
        )
        write(bids / f"sub-{label}/beh/sub-{label}_task-test_beh.tsv", table)
    write(
        bids / "code/bids-recog.toml",
        '[tasks.test]\nstatus = "truth"\nanswer = "said"\nsplit_by = "block"\n',
    )
    for level in ("participant", "group"):
        ran = app(bids, out, level)
        assert ran.code == 0, ran.err
    split = pd.read_csv(out / "group/task-test_split.tsv", sep="\t")
    easy, hard = (split["d_prime"][split["level"] == level] for level in ("easy", "hard"))
    tests = pd.read_csv(out / "group/task-test_pairedtests.tsv", sep="\t", index_col="measure")
    np.testing.assert_allclose(
        tests.loc["d_prime", ["t", "p"]].astype(float), ttest_rel(easy, hard)[:2], rtol=1e-8
    )
    assert "d′ differed between easy and hard" in (out / "group.html").read_text()
