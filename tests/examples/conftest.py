import pytest

from doc_examples import ROOT


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    """The examples name their files relative to the current folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
