"""A first day, which the tests of later ones copy."""

import shutil
import threading
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from bci.common import no_progress
from bci.config.study import Study
from bci.session.builder import Mode, Session
from bci.session.filing.files import new_files
from tests.support.cueing import brisk, simulated


def short(n_calibration=12, **tables):
    """A session of two-second trials, which is just long enough for the simulated participant to change hands."""
    settings = brisk(n_calibration)
    settings["routines"]["imagery"]["seconds"] = 2
    settings["decoder"]["window"] = [1, 2]
    settings["routines"]["ready"] = {"seconds": 3, "marker": "rest"}  # for a decoder that has just been started
    settings["loops"][1]["before"] = ["ready"]
    return settings | tables


def _copied(result, source, out):
    shutil.copytree(source, out)
    folder = out / Path(result["folder"]).relative_to(source)
    return SimpleNamespace(out=out, folder=folder, model=folder / "decoder.model", recording=folder / "recording.xdf")


@pytest.fixture(scope="session")
def _first_days(tmp_path_factory):
    days = {}
    for code in ("P01", None):
        out = tmp_path_factory.mktemp("first-day")
        days[code] = (simulated(short(24), out, participant=code), out)
    return days


@pytest.fixture
def first(_first_days, tmp_path):
    """A session of P01 with 24 + 4 trials, under a folder ``out`` of the test's own. Its model has the 24."""
    return _copied(*_first_days["P01"], tmp_path / "out")


@pytest.fixture
def uncoded(_first_days, tmp_path):
    """The same without a code."""
    return _copied(*_first_days[None], tmp_path / "uncoded")


@contextmanager
def opened(settings, out, participant=None, *, borrow_model=False, continues=True):
    """A simulated session that is open, as its controller and itself."""
    mode = Mode(view="none", simulate=True, virtual=True, continues=continues)
    files = new_files(out, "later", in_new_folder=True, participant=participant, borrow_model=borrow_model)
    study = Study(settings, 1, is_rehearsal=True, may_continue=True)
    session = Session(study, files, mode, threading.Event(), no_progress)
    with session.running() as controller:
        yield controller, session


def notes_of(result):
    return " ".join(result["notes"])
