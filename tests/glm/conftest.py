import pytest

from bids_recog.report import pages


@pytest.fixture
def no_reports(monkeypatch):
    """Drawing takes longer than these analyses, and has tests of its own."""
    for name in ("write_participant_report", "write_group_report"):
        monkeypatch.setattr(pages, name, lambda *_: None)
