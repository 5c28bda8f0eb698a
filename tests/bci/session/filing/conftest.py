"""One simulated session, with copies of its folder as a crash at several moments would have left it."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from bci.ui.commands import ToggleChannel
from tests.support.cueing import brisk, running

N_CALIBRATION = 16
N_FEEDBACK = 6
_CRASHES = {1: "first-trial", 8: "calibration", 20: "feedback"}  # by the number of the trial that is under way


def with_rests(**tables):
    """A session whose trials end with a rest, so that a crash can come after a window and before its trial's end."""
    settings = brisk(N_CALIBRATION, N_FEEDBACK, **tables)
    settings["routines"] |= {"rest": {"seconds": 2.5, "marker": "rest"}, "intro": {"seconds": 2, "marker": "intro"}}
    for loop in settings["loops"]:
        loop |= {"before": ["intro"], "routines": ["imagery", "rest"], "max_repeats": 3}
    return settings


@pytest.fixture(scope="package")
def whole(tmp_path_factory):
    """The ``result`` of a session of P01 without C3, and the folder that holds its ``crashes``."""
    out = tmp_path_factory.mktemp("whole")
    crashes = tmp_path_factory.mktemp("crashes")
    with running(with_rests(), out) as (controller, session):
        parts = controller.parts
        markers = []

        def crash(name):
            if not (crashes / name).exists():
                parts.runtime.flush()
                shutil.copytree(parts.files.folder, crashes / name, ignore=shutil.ignore_patterns(".lock"))

        def watch():
            if markers[-1:] == ["rest"] and markers.count("rest") in _CRASHES:
                crash(_CRASHES[markers.count("rest")])

        parts.markers.listeners.append(lambda label, time: markers.append(label))
        parts.runtime.watchers.append(watch)
        parts.files.participant.set("P01")
        controller.command(ToggleChannel("C3"))
        controller.do("calibrate")
        crash("calibrated")
        controller.do("train")
        crash("trained")
        controller.do("feedback")
    return SimpleNamespace(result=session.result, crashes=crashes, folder=Path(session.result["recording"]).parent)


@pytest.fixture
def crashed(whole, tmp_path, monkeypatch):
    """A function that gives a copy of the folder after one of the crashes, filed under ``tmp_path``."""
    monkeypatch.setattr("bci.session.filing.resuming._GROWTH_SECONDS", 0)

    def copy(name):
        place = tmp_path / whole.folder.relative_to(whole.folder.parents[2])
        return Path(shutil.copytree(whole.crashes / name, place))

    return copy
