import warnings

import pytest

from hemabayes.errors import HemabayesWarning


@pytest.fixture(autouse=True)
def own_folder_and_no_unexpected_caveat(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", HemabayesWarning)
        yield
