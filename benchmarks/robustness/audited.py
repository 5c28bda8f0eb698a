"""A live command that records the stand-in amplifier, and the comparison of its recording with what was sent."""

import json
import math
import os
import subprocess
import sys
import threading
import time
import uuid
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pyxdf

import bci
from benchmarks.amplifier import CHUNK, FNIRS_SFREQ, TRIAL_SECONDS, Amplifier, Served
from drivers.files import read_recording
from drivers.xdf.layout import DECISIONS
from tests.support import ROOT

AMPLIFIER = Amplifier(64, 512, 16)
COMMANDS = ("record", "decode", "run", "ask")
_EEG, _INTENSITY = AMPLIFIER.noise()
_SOUND_CARD = ROOT / "tests" / "support" / "standins" / "sound"
_MAIN = "import sys\nfrom bci.cli import main\nsys.exit(main())"
_TIMEOUT = 120.0

Lines = list[tuple[float, str]]  # each with the time at which it came


class Audit(NamedTuple):
    """How a recording compares with what was sent and printed."""

    opens: bool  # in pyxdf and in our reader
    is_right: bool  # both give exactly what was sent and printed, without a hole, and a replay repeats the decisions
    first_lacking: float  # when the first sample, marker or decision that is not in it was sent


def command_after(prelude: str, *arguments: object) -> list[str]:
    """The command line that runs the code ``prelude``, and then ``bci`` in the same process."""
    return [sys.executable, "-c", f"{prelude}\n{_MAIN}", *map(str, arguments)]


def _arguments(command: str, folder: Path, source: str, model: Path) -> list[object]:
    if command == "record":
        return ["record", "--source", source, "-o", folder / "recording.xdf"]
    if command == "decode":
        return ["decode", "--model", model, "--source", source, "--record", folder / "recording.xdf"]
    text = bci.init("motor-imagery" if command == "run" else "bedside")["text"]
    session = folder / "session.toml"
    session.write_text(text.replace("sources = []", f'sources = ["{source}"]'), "utf-8")
    return [command, session, "--headless", "--out", folder]


def _environment_with_sound_card() -> dict[str, str]:
    paths = [str(_SOUND_CARD)]
    if os.environ.get("PYTHONPATH"):
        paths.append(os.environ["PYTHONPATH"])
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths), "SOUND_CARD": os.devnull}


def _collect_lines(pipe: IO[str], lines: Lines) -> None:
    with pipe:
        for line in pipe:
            lines.append((time.perf_counter(), line))


class AuditedRun:
    """A live command in a process of its own. The constructor returns once its recording has appeared."""

    def __init__(self, command: str, scratch: Path, served: Served, prelude: str = "") -> None:
        self.command = command
        self.model = AMPLIFIER.model(scratch, "csp")
        self._served = served
        folder = scratch / uuid.uuid4().hex
        folder.mkdir()
        self.process = subprocess.Popen(
            command_after(prelude, *_arguments(command, folder, f"lsl:{served.name}", self.model)),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=_environment_with_sound_card(),
        )
        self.out: Lines = []
        self.err: Lines = []
        self._threads = [
            threading.Thread(target=_collect_lines, args=(self.process.stdout, self.out)),
            threading.Thread(target=_collect_lines, args=(self.process.stderr, self.err)),
        ]
        for thread in self._threads:
            thread.start()
        self.path = self._await_recording(folder)
        self.appeared = time.perf_counter()
        self.ended = math.inf  # when it was sent a signal

    def _await_recording(self, folder: Path) -> Path:
        deadline = time.perf_counter() + _TIMEOUT
        while True:
            found = list(folder.rglob("recording.xdf"))
            if found:
                return found[0]
            if self.process.poll() is not None or time.perf_counter() > deadline:
                self.process.kill()
                self.wait()
                raise RuntimeError(f"'bci {self.command}' made no recording: {self.err}")
            time.sleep(0.001)

    def end(self, signal_number: int) -> None:
        """Send the process a signal, and wait for it to end."""
        self.ended = time.perf_counter()
        self.process.send_signal(signal_number)
        self.wait()

    def wait(self) -> None:
        """Wait for the process to end, and for the last of its output."""
        try:
            self.process.wait(_TIMEOUT)
        finally:
            self.process.kill()
        for thread in self._threads:
            thread.join()

    def time_of_message(self, words: str) -> float:
        """When these words first came on standard error, or infinity if they have not."""
        return next((arrival for arrival, line in self.err if words in line), math.inf)

    def has_said(self, words: str) -> bool:
        """Whether these words have come on standard error."""
        return self.time_of_message(words) < math.inf

    def audit(self) -> Audit:
        """Compare the recording with what was sent. The amplifier must have ended, and told when it sent what."""
        try:
            ours = {stream.info.name: stream.samples for stream in read_recording(self.path).streams}
            theirs = {stream["info"]["name"][0]: stream["time_series"] for stream in pyxdf.load_xdf(self.path)[0]}
        except Exception as error:
            print(f"The recording of 'bci {self.command}' does not open: {error}")
            return Audit(opens=False, is_right=False, first_lacking=math.inf)
        is_same = all(np.array_equal(np.ravel(ours[name]), np.ravel(theirs[name])) for name in ours)

        printed = self.out if self.command == "decode" else []
        stored = [json.loads(text) for text in ours[DECISIONS][:, 0]]
        is_same &= all(json.loads(line) == decision for (_, line), decision in zip(printed, stored, strict=False))
        if stored:
            is_same &= bci.replay(self.path, self.model, verify=True, exact=True)["n_mismatches"] == 0

        name = self._served.name
        first_lacking = min(
            self._first_lacking_sample(ours[name], _EEG, AMPLIFIER.sfreq),
            self._first_lacking_sample(ours[f"{name}-fnirs"], _INTENSITY, FNIRS_SFREQ),
            self._first_lacking_cue(len(ours[f"{name}-markers"])),
            *(arrival for arrival, _ in printed[len(stored) :]),
        )
        return Audit(opens=True, is_right=is_same and first_lacking > -math.inf, first_lacking=first_lacking)

    def _first_lacking_cue(self, n_recorded: int) -> float:
        """When the first cue that the file lacks was sent, or infinity if it lacks none."""
        times = self._send_times(np.arange(1, len(self._served.sent)) * float(TRIAL_SECONDS))
        # A sender passes on nothing from before the reader has connected, which is before the file appears.
        due = times[times > self.appeared]
        return float(due[n_recorded]) if n_recorded < len(due) else math.inf

    def _first_lacking_sample(self, samples: np.ndarray, period: np.ndarray, sfreq: int) -> float:
        """When the first sample was sent that the file lacks since it appeared. Minus infinity if it has a wrong one.

        What was sent is ``period`` over and over.
        """
        seconds_sent = (len(self._served.sent) + 1) * CHUNK / AMPLIFIER.sfreq
        times = self._send_times(np.arange(round(seconds_sent * sfreq)) / sfreq)
        first_due = int(np.searchsorted(times, self.appeared))
        if not len(samples):
            return float(times[first_due])
        matches = np.flatnonzero((period == samples[0]).all(axis=1))
        if not len(matches):
            return -math.inf
        n_periods = round((first_due - matches[0]) / len(period))
        first_recorded = matches[0] + n_periods * len(period)
        end = first_recorded + len(samples)
        if not np.array_equal(samples, period[np.arange(first_recorded, end) % len(period)]):
            return -math.inf
        return float(times[first_due if first_recorded > first_due else end])

    def _send_times(self, seconds: np.ndarray) -> np.ndarray:
        """When the samples were sent that lie so many ``seconds`` into the signal. The first chunk never is."""
        sent = self._served.sent
        chunks = np.floor(seconds * AMPLIFIER.sfreq / CHUNK + 1e-9).astype(int)
        return np.r_[-math.inf, sent, math.inf][np.minimum(chunks, len(sent) + 1)]


def n_tracebacks(runs: list[AuditedRun]) -> int:
    """How many of the commands printed a traceback."""
    return sum(run.has_said("Traceback") for run in runs)
