"""Fixtures that all the tests share, and the settings that have to be made before any library loads.

Heavy modules are imported inside the fixtures, so that the process that only hands tests to its workers starts fast.
"""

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

from tests.support import DATA, FIXTURES, ROOT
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
    if not session.config.getoption("numprocesses", None) or hasattr(session.config, "workerinput"):
        return
    n_branches = {"format-2.model": "1", "format-2-csp.model": "2"}  # together they have each kind of front end
    commands = [[sys.executable, "-c", _COMPILE, FIXTURES / name, count] for name, count in n_branches.items()]
    processes = [subprocess.Popen(command) for command in commands]
    for process in processes:
        process.wait()


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the garbage collector off the libraries that the tests import, while they load and afterwards."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_unconfigure():
    _LSL_FOLDER.cleanup()


@pytest.fixture(scope="session")
def data():
    """The folder of the public recordings. Without it, the test is skipped."""
    if not (DATA / "eegmmidb").is_dir():
        pytest.skip(f"the public recordings are not in {DATA}; set BCI_TEST_DATA")
    return DATA


@pytest.fixture(scope="session")
def hybrid(tmp_path_factory):
    """A skilled simulated person: a calibration file, the model from it, and six trials of another day."""
    import bci
    from decoders.model_file import load_model
    from tests.support.builders import simulate, write_xdf

    folder = tmp_path_factory.mktemp("hybrid")
    calibration = write_xdf(folder / "calibration.xdf", simulate(20, skill=3))
    path = folder / "hybrid.model"
    bci.train(calibration, "left,right", path)
    streams = simulate(6, skill=3, session=1)
    test = write_xdf(folder / "test.xdf", streams)
    return SimpleNamespace(calibration=calibration, path=path, model=load_model(path), streams=streams, test=test)


@pytest.fixture(scope="session")
def s007(data, tmp_path_factory):
    """A real person with clear motor imagery: their three runs, and the model of the first two."""
    import bci

    runs = [data / "eegmmidb" / "S007" / f"S007R{run:02}.edf" for run in (4, 8, 12)]
    path = tmp_path_factory.mktemp("s007") / "s007.model"
    bci.train(runs[:2], "T1=left,T2=right", path)
    return SimpleNamespace(runs=runs, path=path)


def require(*programs):
    """Skip the test if a program is not installed. In CI, fail it."""
    for program in programs:
        if shutil.which(program):
            continue
        if os.environ.get("CI"):
            pytest.fail(f"{program} is not installed")
        pytest.skip(f"{program} is not installed")


@pytest.fixture(scope="session")
def desktop(tmp_path_factory):
    """A virtual X desktop with a window manager."""
    from tests.support.desktop import PROGRAMS, virtual_desktop

    require(*PROGRAMS)
    with virtual_desktop(tmp_path_factory.mktemp("desktop"), (1366, 768)) as started:
        yield started


@pytest.fixture
def espeak():
    """Require the speech engine."""
    require("espeak-ng")


@pytest.fixture
def sound_card(tmp_path, monkeypatch):
    """The file that the sound process plays into, through a stand-in for the sound device."""
    monkeypatch.syspath_prepend(ROOT / "tests" / "support" / "standins" / "sound")
    monkeypatch.setenv("SOUND_CARD", str(tmp_path / "played.f32"))
    return tmp_path / "played.f32"


@pytest.fixture
def single_trees(monkeypatch):
    """One tree for each of a report's slow ensembles, where those are not what is tested."""
    monkeypatch.setattr("decoders.stats.classifier_comparison._N_TREES", 1)


@pytest.fixture
def name():
    """A name for an LSL stream that no other test uses."""
    return f"tést {uuid.uuid4().hex[:8]}"


@pytest.fixture
def cli(capsys):
    """A function that runs a command in this process, and gives its exit code, its output and any JSON."""
    from bci.cli import main

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        result = json.loads(out) if "--json" in arguments and out else None
        return SimpleNamespace(code=code, out=out, err=err, json=result)

    return run
