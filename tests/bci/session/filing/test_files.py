"""The names of a session's files, when several sessions want the same."""

import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import pytest

import bci
from bci.session.filing import files as files_module
from bci.session.filing.files import new_files
from drivers.core.errors import SourceError
from tests.support.cueing import brisk, simulated


@pytest.fixture
def one_second(monkeypatch):
    class Frozen(datetime):
        @classmethod
        def now(cls):
            return datetime(2026, 3, 4, 5, 6, 7)

    monkeypatch.setattr(files_module, "datetime", Frozen)


@pytest.mark.parametrize(("in_new_folder", "participant"), [(True, None), (True, "P01"), (False, None)])
def test_sessions_of_one_second_each_get_their_own_names(in_new_folder, participant, one_second, tmp_path):
    together = threading.Barrier(8)

    def claim(_):
        files = new_files(tmp_path / "out", "a", in_new_folder=in_new_folder, participant=participant)
        together.wait()
        files.claim()
        return files

    with ThreadPoolExecutor(8) as pool:
        claimed = list(pool.map(claim, range(8)))
    for files in claimed:
        files.release()
    assert len({files.recording for files in claimed}) == 8


@pytest.mark.slow
def test_a_session_that_starts_while_another_is_connecting_takes_nothing_from_it(one_second, tmp_path, monkeypatch):
    results = []
    claim = files_module.Files.claim

    def let_another_in_first(files):
        monkeypatch.setattr(files_module.Files, "claim", claim)
        results.append(simulated(brisk(), tmp_path))
        claim(files)

    monkeypatch.setattr(files_module.Files, "claim", let_another_in_first)
    results.append(simulated(brisk(), tmp_path))
    assert [Path(result["folder"]).name for result in results] == ["brisk-20260304-050607", "brisk-20260304-050607-2"]


def test_a_recording_that_cannot_begin_leaves_no_folder(tmp_path, monkeypatch):
    def refuse(*_):
        raise SourceError("No.")

    monkeypatch.setattr("bci.live.pipeline.Recorder", refuse)
    with pytest.raises(bci.InputError, match="No"):
        simulated(brisk(), tmp_path, participant="P01")
    with pytest.raises(bci.InputError, match="No"):
        bci.demo(headless=True, out=tmp_path)
    assert not list(tmp_path.iterdir())
