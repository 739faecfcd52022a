import pytest

from tests.datasets import small_study


@pytest.fixture
def bids(tmp_path):
    return small_study(tmp_path / "bids")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def no_reports(monkeypatch):
    """Drawing takes most of a small run's time."""
    for name in ("write_participant_report", "write_group_report"):
        monkeypatch.setattr(f"bids_recog.report.pages.{name}", lambda *_: None)
