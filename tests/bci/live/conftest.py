"""Fixtures of the live loop's tests."""

import pytest

from tests.bci.live.stepping import small_model


@pytest.fixture(scope="package")
def small(tmp_path_factory):
    """Two minutes of planted EEG with a trial every 5 s, and its model."""
    return small_model(tmp_path_factory.mktemp("small"), n_channels=12)
