import warnings

import pytest

from sktwa.exceptions import RecordWarning


@pytest.fixture(autouse=True)
def unexpected_warnings_fail():
    with warnings.catch_warnings(action="error", category=RecordWarning):
        yield


@pytest.fixture
def quiet(unexpected_warnings_fail):
    with warnings.catch_warnings(action="ignore", category=RecordWarning):
        yield
