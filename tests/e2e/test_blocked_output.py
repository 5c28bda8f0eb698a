"""Live commands as real processes whose output nobody reads, or which are suspended."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import pytest
import pyxdf

import bci
from bci.live.age import OLD
from tests.bci.live.stepping import recorded_decisions, small_model

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and signals")]
PATIENCE = 120  # seconds, so that a fault fails and does not hang


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return small_model(tmp_path_factory.mktemp("small"))


@contextmanager
def full_pipe():
    """The writing end of a pipe that has no room, and whose reader never reads."""
    source, sink = os.pipe()
    os.set_blocking(sink, False)
    with suppress(BlockingIOError):
        while True:
            os.write(sink, b"\n" * 512)
    os.set_blocking(sink, True)
    with os.fdopen(source), os.fdopen(sink, "w"):
        yield sink


@contextmanager
def stopped_terminal():
    """A terminal whose output is suspended, as by Ctrl-S."""
    import termios

    master, terminal = os.openpty()
    termios.tcflow(terminal, termios.TCOOFF)
    with os.fdopen(master), os.fdopen(terminal, "w"):
        yield terminal


@pytest.fixture
def start():
    """A function that starts a command with its standard output and error as given. It is ended after the test."""
    with ExitStack() as stack:

        def launch(*arguments, out=None, err=None):
            stdout = stack.enter_context(out()) if out else subprocess.PIPE
            stderr = stack.enter_context(err()) if err else subprocess.PIPE
            command = [sys.executable, "-m", "bci", *map(str, arguments)]
            process = stack.enter_context(subprocess.Popen(command, stdout=stdout, stderr=stderr, text=True))
            stack.callback(process.kill)
            return process

        yield launch


def decode(small, path, *options):
    return ("decode", "--model", small.path, "--source", f"file:{small.file}", "--record", path, *options)


def await_decisions(path):
    deadline = time.monotonic() + PATIENCE
    while not (path.exists() and b'"probabilities"' in path.read_bytes()):
        assert time.monotonic() < deadline
        time.sleep(0.1)


def assert_whole(path, model=None):
    assert all("footer" in stream for stream in pyxdf.load_xdf(path)[0])
    if model:
        assert bci.replay(path, model, verify=True, exact=True)["n_mismatches"] == 0


def test_decode_ends_after_its_duration_though_its_reader_has_stalled_and_says_what_is_unprinted(
    small, start, tmp_path
):
    process = start(*decode(small, tmp_path / "a.xdf", "--speed", 50, "--duration", 60))
    assert process.wait(PATIENCE) == 0
    out, err = process.communicate()
    printed = [json.loads(line)["time"] for line in out.splitlines()]
    recorded = [decision.time for decision in recorded_decisions(tmp_path / "a.xdf")]
    assert 0 < len(printed) < len(recorded) and printed == recorded[: len(printed)]
    assert f"nothing read them: the last {len(recorded) - len(printed)}." in err
    assert_whole(tmp_path / "a.xdf", small.path)


@pytest.mark.parametrize(("blocked", "ending"), [(full_pipe, "SIGTERM"), (stopped_terminal, "SIGINT")])
def test_decode_decides_and_ends_on_a_signal_with_all_its_output_blocked(small, start, tmp_path, blocked, ending):
    process = start(*decode(small, tmp_path / "a.xdf", "--speed", 0.5), out=blocked, err=blocked)
    await_decisions(tmp_path / "a.xdf")
    process.send_signal(getattr(signal, ending))
    assert process.wait(PATIENCE) == 0
    assert_whole(tmp_path / "a.xdf", small.path)


def test_record_ends_behind_its_progress_bar_and_its_result_tells_of_the_blocked_terminal(small, start, tmp_path):
    options = ("--source", f"file:{small.file}", "--speed", 20, "--duration", 10, "--json")
    process = start("record", "-o", tmp_path / "a.xdf", *options, err=stopped_terminal)
    result = json.loads(process.communicate(timeout=PATIENCE)[0])
    assert process.returncode == 0 and "Standard error is blocked" in result["notes"][-1]
    assert_whole(tmp_path / "a.xdf")


def test_a_session_in_a_blocked_terminal_runs_to_its_end(small, start, tmp_path):
    session = tmp_path / "short.toml"
    session.write_text(
        f"[signals]\nsources = ['file:{small.file}']\n"
        "[routines.cue]\nseconds = 0.1\nmarker = 'go'\ncomponents = [{ type = 'text', text = 'go' }]\n"
        "[[loops]]\nname = 'cues'\nroutines = ['cue']\ntrials = 5\n"
    )
    process = start("run", session, "--headless", "--out", tmp_path / "out", out=full_pipe, err=stopped_terminal)
    assert process.wait(PATIENCE) == 0
    (recording,) = (tmp_path / "out").rglob("*.xdf")
    assert bci.info(recording)["markers"]["go"] == 5
    assert_whole(recording)


SCRIPT = """
import logging, sys, threading, bci

class Stuck(logging.Handler):
    def emit(self, record):
        threading.Event().wait()

logging.basicConfig(level=logging.INFO)
logging.getLogger("bci").addHandler(Stuck())
print(bci.decode(sys.argv[1], sys.argv[2], speed=20, duration=5)["n_decisions"])
"""


def test_a_script_decodes_and_exits_though_its_logging_is_blocked(small):
    with full_pipe() as stderr:
        command = [sys.executable, "-c", SCRIPT, small.path, f"file:{small.file}"]
        done = subprocess.run(command, stdout=subprocess.PIPE, stderr=stderr, timeout=PATIENCE, check=True)
    assert int(done.stdout) > 50


def test_a_suspension_past_the_duration_loses_nothing_and_its_decisions_are_flagged(small, start, tmp_path):
    process = start(*decode(small, tmp_path / "a.xdf", "--speed", 20, "--duration", 50))
    first = process.stdout.readline()
    process.send_signal(signal.SIGSTOP)
    time.sleep(3)
    process.send_signal(signal.SIGCONT)
    printed = [json.loads(line) for line in [first, *process.stdout]]
    recorded = recorded_decisions(tmp_path / "a.xdf")
    assert [entry["time"] for entry in printed] == [decision.time for decision in recorded]
    assert recorded[-1].seen["eeg"] >= 49 * 128 and not any(OLD in decision.flags for decision in recorded)
    assert any(OLD in entry["flags"] for entry in printed) and OLD in process.stderr.read()
    assert_whole(tmp_path / "a.xdf", small.path)
