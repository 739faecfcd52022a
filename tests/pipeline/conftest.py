import pytest

from tests.datasets import small_study


@pytest.fixture
def bids(tmp_path):
    return small_study(tmp_path / "bids")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"
