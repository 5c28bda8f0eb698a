import gc
import json
import os
import shutil
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.support.builders import DATA, FIXTURES, ROOT, simulate, write_xdf
from tests.support.desktop import PROGRAMS, virtual_desktop
from tests.support.loopback import confine_lsl

_LSL_FOLDER = tempfile.TemporaryDirectory()
confine_lsl(Path(_LSL_FOLDER.name))
os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ.setdefault("OMP_NUM_THREADS", "1")


_COMPILE = """
import dataclasses, pathlib, sys
from bci.engine.branch_state import compile_kernels
from decoders.model_file import load_model
model = load_model(pathlib.Path(sys.argv[1]))
compile_kernels(dataclasses.replace(model, branches=model.branches[: int(sys.argv[2])]))
"""


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """Compile the kernels once, before the workers would each do so at the same time."""
    if session.config.getoption("numprocesses", None) and not hasattr(session.config, "workerinput"):
        models = (("format-2.model", "1"), ("format-2-csp.model", "2"))
        for process in [subprocess.Popen([sys.executable, "-c", _COMPILE, FIXTURES / name, n]) for name, n in models]:
            process.wait()


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk through all the libraries that the tests import


def pytest_unconfigure():
    _LSL_FOLDER.cleanup()


@pytest.fixture(scope="session")
def data():
    if not (DATA / "eegmmidb").is_dir():
        pytest.skip(f"the public recordings are not in {DATA}; set BCI_TEST_DATA")
    return DATA


@pytest.fixture(scope="session")
def hybrid(tmp_path_factory):
    """A skilled simulated person: a calibration file, the model from it, and six trials of another day."""
    import bci
    from decoders.model_file import load_model

    folder = tmp_path_factory.mktemp("hybrid")
    calibration = write_xdf(folder / "calibration.xdf", simulate(20, skill=3))
    path = folder / "hybrid.model"
    bci.train(calibration, "left,right", path)
    streams = simulate(6, skill=3, session=1)
    test = write_xdf(folder / "test.xdf", streams)
    return SimpleNamespace(calibration=calibration, path=path, model=load_model(path), streams=streams, test=test)


@pytest.fixture(scope="session")
def s007(data, tmp_path_factory):
    import bci

    runs = [data / "eegmmidb" / "S007" / f"S007R{run:02}.edf" for run in (4, 8, 12)]
    path = tmp_path_factory.mktemp("s007") / "s007.model"
    bci.train(runs[:2], "T1=left,T2=right", path)
    return SimpleNamespace(runs=runs, path=path)


def require(*programs):
    if lacking := [program for program in programs if not shutil.which(program)]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{lacking[0]} is not installed")


@pytest.fixture(scope="session")
def desktop(tmp_path_factory):
    require(*PROGRAMS)
    with virtual_desktop(tmp_path_factory.mktemp("desktop"), (1366, 768)) as started:
        yield started


@pytest.fixture
def espeak():
    require("espeak-ng")


@pytest.fixture
def sound_card(tmp_path, monkeypatch):
    """Gives the sound's process a stand-in for the device, and returns the file that it plays into."""
    monkeypatch.syspath_prepend(ROOT / "tests" / "support" / "standins" / "sound")
    monkeypatch.setenv("SOUND_CARD", str(tmp_path / "played.f32"))
    return tmp_path / "played.f32"


@pytest.fixture
def single_trees(monkeypatch):
    """One tree for each of a report's slow ensembles, where those are not what is tested."""
    from sklearn.tree import DecisionTreeClassifier

    for name in ("RandomForestClassifier", "GradientBoostingClassifier"):
        monkeypatch.setattr(f"sklearn.ensemble.{name}", lambda *_, **__: DecisionTreeClassifier(random_state=0))


@pytest.fixture
def name():
    """For an LSL stream."""
    return f"tést {uuid.uuid4().hex[:8]}"


@pytest.fixture
def cli(capsys):
    """Run a command in this process."""
    from bci.cli import main

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        result = json.loads(out) if "--json" in arguments and out else None
        return SimpleNamespace(code=code, out=out, err=err, json=result)

    return run
