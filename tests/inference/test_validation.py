"""The outside references, a short calibration, and the runner that reports them."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

import validation.__main__ as runner
from bids_recog.methods import inference
from bids_recog.methods.clusters import make_lattice
from validation import inference_cases as cases
from validation import inference_references as references
from validation.inference import simulated
from validation.rows import Agreement, ErrorRate, Finding, Power
from validation.verdict import failures, interval


@pytest.mark.parametrize(
    "compare",
    [
        references.statistics,
        references.against_mne,
        references.against_tfce,
        lambda: references.against_nilearn(500),
    ],
    ids=["nilearn and SciPy", "MNE", "tfce", "nilearn's permutations"],
)
def test_outside_references_agree(compare):
    rows = compare()
    assert len(rows) >= 3 and failures(rows) == []


def test_no_design_is_liberal_on_null_data():
    shape, rows = (4, 4, 4), []
    lattice = make_lattice(np.ones(shape, bool))
    chosen = [case for case in cases.NULL_CASES if case.shape == cases.SMALL and not case.warned]
    for case in chosen:
        rng, counts = np.random.default_rng(len(rows)), np.zeros(2, int)
        for seed in range(100):
            design = case.make(cases.Draw(rng, shape, case.tails))
            result = inference.permutation_test(
                design, lattice, n_permutations=39, cluster_threshold=0.05, seed=seed
            )
            counts += [result.rejects("p_voxel"), result.rejects("p_cluster")]
        rows += [ErrorRate(case.test, case.case, count, 100) for count in counts]
    assert failures(rows) == []
    assert 0.03 < np.mean([row.rejections / 100 for row in rows]) < 0.06


@pytest.mark.parametrize(
    ("case", "height"), cases.POWER_CASES, ids=lambda x: getattr(x, "test", "")
)
def test_a_strong_planted_effect_is_found_by_every_correction(case, height):
    assert all(simulated(case, 3 * height, np.random.default_rng(0)).values())


def test_a_rate_fails_only_if_measurably_liberal_and_not_warned_of():
    assert interval(50, 1000) == pytest.approx((0.0373, 0.0654), abs=1e-4)
    borderline, fine = ErrorRate("a", "b", 68, 1000), ErrorRate("a", "c", 50, 1000)
    assert len(failures([borderline])) == 1
    assert failures([borderline, *[fine] * 20]) == []
    assert failures([ErrorRate("a", "b", 300, 1000, warned="It warns.")]) == []
    assert len(failures([Agreement("a", "b", x, 0.1) for x in (0.1, 0.2, float("nan"))])) == 2


def test_the_runner_replaces_one_section_and_fails_with_a_row(tmp_path, monkeypatch, capsys):
    rows = {"one": [Finding("Speed|limit", "3")], "two": [Power("t", "c", 7, 10)]}
    for area in rows:
        (tmp_path / f"{area}.py").write_text("def measure(quick, workers): ...")
        module = SimpleNamespace(__doc__=f"Area {area}.", measure=lambda *_, a=area: rows[a])
        monkeypatch.setitem(sys.modules, f"validation.{area}", module)
    monkeypatch.setattr(runner, "FOLDER", tmp_path)
    monkeypatch.setattr(runner, "PAGE", page := tmp_path / "validation.md")
    assert runner.main(["--quick"]) == 0 and not page.exists()
    assert runner.main([]) == 0 and "70.0 [34.8, 93.3]" in page.read_text()
    rows.update(one=[], two=[ErrorRate("t", "c", 200, 1000, correction="Voxel")])
    assert runner.main(["two"]) == 1
    text = page.read_text()
    assert r"Speed\|limit" in text and "**20.0" in text and "70.0" not in text
    assert "FAILED two: t, c, Voxel: 200 of 1000" in capsys.readouterr().err
