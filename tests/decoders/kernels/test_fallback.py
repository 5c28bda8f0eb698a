"""Without numba's private API, the EEG front ends run on their NumPy twins."""

import ast
import json
import logging
import os
import subprocess
import sys

import pytest

import bci
from decoders.kernels.fallback import SimdOrNumpy
from tests.support.builders import FIXTURES, ROOT, planted, write_xdf


@pytest.fixture
def fresh(monkeypatch):
    """As in a process that has not fallen back yet, and will not have after the test."""
    monkeypatch.delenv("BCI_NO_SIMD", raising=False)
    monkeypatch.setattr(SimdOrNumpy, "has_fallen_back", False)


def slowness_warnings(caplog):
    return [record for record in caplog.records if "slower" in record.message and record.levelno == logging.WARNING]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recording", "model"), [("format-1-model-2.xdf", "format-2.model"), ("format-1.xdf", "format-1.model")]
)
@pytest.mark.parametrize("no_simd", ["0", "1"])
def test_released_recordings_verify_with_and_without_simd(recording, model, no_simd, fresh, monkeypatch, caplog):
    """The first model is Riemannian, and the second has CSP."""
    monkeypatch.setenv("BCI_NO_SIMD", no_simd)
    result = bci.replay(FIXTURES / recording, FIXTURES / model, verify=True)
    assert result["n_decisions"] > 300 and result["n_mismatches"] == 0
    assert len(slowness_warnings(caplog)) == int(no_simd)


def raising(error):
    def step(*_):
        raise error

    return step


def test_after_one_failure_no_front_end_tries_the_kernel_again(fresh, caplog):
    tries, chunks = [], []

    def make_simd():
        tries.append("simd")
        return raising(AttributeError())

    for _ in range(2):
        step = SimdOrNumpy(make_simd, lambda: chunks.append)
        step.run("first")
        step.run("second")
    assert tries == ["simd"] and chunks == ["first", "second"] * 2 and len(slowness_warnings(caplog)) == 1


def test_a_chunk_that_neither_can_take_is_not_blamed_on_numba(fresh, caplog):
    with pytest.raises(TypeError):
        SimdOrNumpy(lambda: raising(TypeError()), lambda: raising(TypeError())).run()
    assert not caplog.records and not SimdOrNumpy.has_fallen_back


def test_a_chunk_that_the_kernel_has_begun_is_not_given_to_the_twin(fresh):
    with pytest.raises(ZeroDivisionError):
        SimdOrNumpy(lambda: raising(ZeroDivisionError()), lambda: raising(AssertionError())).run()


# numba itself needs these parts, so each is broken for this package alone.
_MISSING_AT_IMPORT = """
import builtins

def refusing(name, scope=None, *rest, original=builtins.__import__, **keywords):
    if name.startswith("numba.core") and (scope or {}).get("__name__", "").startswith("decoders"):
        raise ImportError(name)
    return original(name, scope, *rest, **keywords)

builtins.__import__ = refusing
"""
_CHANGED_AT_COMPILATION = """
import numba.core.cgutils
import numba.core.cpu

def get_item_pointer(*arguments, original=numba.core.cgutils.get_item_pointer, **keywords):
    if sys._getframe(1).f_globals["__name__"].startswith("decoders"):
        raise TypeError("get_item_pointer() takes other arguments")
    return original(*arguments, **keywords)

numba.core.cgutils.get_item_pointer = get_item_pointer
for base in numba.core.cpu.CPUTargetOptions.__mro__:
    if "_nrt" in vars(base):
        base._renamed_nrt = base._nrt
        del base._nrt
"""
_SESSION = """
import json, logging, sys

logging.basicConfig(format="%(levelname)s %(message)s")
{breakage}
import bci
from decoders.kernels import jit

accuracies, mismatches = [], []
for decoder in ("auto", "csp"):
    bci.train("train.xdf", "a,b", f"{{decoder}}.model", decoder=decoder)
    live = bci.decode(f"{{decoder}}.model", "file:test.xdf", speed=20, record=f"{{decoder}}.xdf")
    accuracies.append(live["accuracy"])
    mismatches.append(bci.replay(f"{{decoder}}.xdf", f"{{decoder}}.model", verify=True)["n_mismatches"])
print(json.dumps([accuracies, mismatches, "_nrt" in jit._OPTIONS]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("when", ["import", "compilation"])
def test_with_the_private_api_broken_a_model_still_trains_decodes_and_replays(when, tmp_path):
    write_xdf(tmp_path / "train.xdf", planted(12))
    write_xdf(tmp_path / "test.xdf", planted(2, seed=1))
    environment = os.environ | {"PYTHONPATH": str(ROOT), "BCI_NO_SIMD": "0"}
    breakage = _MISSING_AT_IMPORT
    if when == "compilation":
        breakage = _CHANGED_AT_COMPILATION
        environment["NUMBA_CACHE_DIR"] = str(tmp_path / "cache")  # as after an update of numba
    command = [sys.executable, "-c", _SESSION.format(breakage=breakage)]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [[1, 1], [0, 0], False]
    (warning,) = (line for line in done.stderr.splitlines() if "slower" in line)
    assert warning.startswith("WARNING") and ("ImportError" in warning) == (when == "import")


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.slow
def test_only_the_guarded_modules_import_the_private_api():
    public = {"numba", "numba.njit", "llvmlite.binding"}
    users = set()
    for package in ("bci", "decoders", "drivers", "paradigms"):
        for path in (ROOT / package).rglob("*.py"):
            if any(name.startswith(("numba", "llvmlite")) for name in set(imported_names(path)) - public):
                users.add(path.relative_to(ROOT).as_posix())
    assert users == {"decoders/kernels/jit.py", "decoders/kernels/simd.py"}
