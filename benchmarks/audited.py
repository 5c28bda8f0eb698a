"""A live command that records the stand-in amplifier, and its recording held against what that amplifier sent."""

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
from benchmarks.amplifier import CHUNK, LIGHT_SFREQ, TRIAL_SECONDS, Amplifier, Served
from drivers.files import read_recording
from drivers.xdf.layout import DECISIONS

AMPLIFIER = Amplifier(64, 512, 16)
COMMANDS = ("record", "decode", "run", "ask")
_NOISE = AMPLIFIER.noise()
_SOUND_CARD = Path(__file__).resolve().parents[1] / "tests" / "support" / "standins" / "sound"
_MAIN = "import sys\nfrom bci.cli import main\nsys.exit(main())"
_PATIENCE = 120.0

Lines = list[tuple[float, str]]  # each with the time at which it came


def command_after(prelude: str, *arguments: object) -> list[str]:
    """``bci``, in a process that has first run some code."""
    return [sys.executable, "-c", f"{prelude}\n{_MAIN}", *map(str, arguments)]


def _arguments(command: str, folder: Path, source: str, model: Path) -> list[object]:
    if command == "record":
        return ["record", "--source", source, "-o", folder / "recording.xdf"]
    if command == "decode":
        return ["decode", "--model", model, "--source", source, "--record", folder / "recording.xdf"]
    text = bci.init("motor-imagery" if command == "run" else "bedside")["text"]
    (session := folder / "session.toml").write_text(text.replace("sources = []", f'sources = ["{source}"]'), "utf-8")
    return [command, session, "--headless", "--out", folder]


def _listen(pipe: IO[str], lines: Lines) -> None:
    with pipe:
        for line in pipe:
            lines.append((time.perf_counter(), line))


class AuditedRun:
    """Is made once the recording has appeared."""

    def __init__(self, command: str, scratch: Path, served: Served, prelude: str = "") -> None:
        self.command, self.model, self._served = command, AMPLIFIER.model(scratch, "csp"), served
        (folder := scratch / uuid.uuid4().hex).mkdir()
        paths = os.pathsep.join([str(_SOUND_CARD), *filter(None, [os.environ.get("PYTHONPATH")])])
        self.process = subprocess.Popen(
            command_after(prelude, *_arguments(command, folder, f"lsl:{served.name}", self.model)),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONPATH": paths, "SOUND_CARD": os.devnull},
        )
        self.out: Lines = []
        self.err: Lines = []
        pipes = ((self.process.stdout, self.out), (self.process.stderr, self.err))
        self._threads = [threading.Thread(target=_listen, args=pipe) for pipe in pipes]
        for thread in self._threads:
            thread.start()
        deadline = time.perf_counter() + _PATIENCE
        while not (found := list(folder.rglob("recording.xdf"))):
            if self.process.poll() is not None or time.perf_counter() > deadline:
                self.process.kill()
                self.wait()
                raise RuntimeError(f"'bci {command}' made no recording: {self.err}")
            time.sleep(0.001)
        self.path, self.appeared, self.ended = found[0], time.perf_counter(), math.inf

    def end(self, number: int) -> None:
        self.ended = time.perf_counter()
        self.process.send_signal(number)
        self.wait()

    def wait(self) -> None:
        try:
            self.process.wait(_PATIENCE)
        finally:
            self.process.kill()
        for thread in self._threads:
            thread.join()

    def said(self, words: str) -> float:
        """When it first did, on standard error."""
        return next((at for at, line in self.err if words in line), math.inf)

    def audit(self) -> "Audit":
        """Once the amplifier has ended, and told when it sent what."""
        try:
            ours = {s.info.name: s.samples for s in read_recording(self.path).streams}
            theirs = {s["info"]["name"][0]: s["time_series"] for s in pyxdf.load_xdf(self.path)[0]}
        except Exception as error:
            print(f"The recording of 'bci {self.command}' does not open: {error}")
            return Audit(False, False, math.inf)
        is_same = all(np.array_equal(np.ravel(ours[name]), np.ravel(theirs[name])) for name in ours)
        name, sent = self._served.name, np.array(self._served.sent)
        eeg = self._lacking(ours[name], _NOISE[0], AMPLIFIER.sfreq, sent)
        light = self._lacking(ours[f"{name}-fnirs"], _NOISE[1], LIGHT_SFREQ, sent)
        # A sender passes on nothing from before the reader has connected, which is before the file appears.
        cues = _leaving(np.arange(1, len(sent)) * float(TRIAL_SECONDS), sent)
        cue = np.r_[cues[cues > self.appeared], math.inf][len(ours[f"{name}-markers"]) :][:1]
        printed = self.out if self.command == "decode" else []
        stored = [json.loads(text) for text in ours[DECISIONS][:, 0]]
        is_same &= all(json.loads(line) == own for (_, line), own in zip(printed, stored, strict=False))
        if stored:
            is_same &= bci.replay(self.path, self.model, verify=True)["n_mismatches"] == 0
        first = min(eeg, light, *cue, *(at for at, _ in printed[len(stored) :]))
        return Audit(True, is_same and first > -math.inf, first)

    def _lacking(self, samples: np.ndarray, noise: np.ndarray, sfreq: int, sent: np.ndarray) -> float:
        """When the first sample left that the file lacks since it appeared. Minus infinity if one in it is wrong."""
        times = _leaving(np.arange(round((len(sent) + 1) * CHUNK / AMPLIFIER.sfreq * sfreq)) / sfreq, sent)
        due = int(np.searchsorted(times, self.appeared))
        if not len(samples):
            return float(times[due])
        if not len(places := np.flatnonzero((noise == samples[0]).all(axis=1))):
            return -math.inf
        first = places[0] + round((due - places[0]) / len(noise)) * len(noise)
        if not np.array_equal(samples, noise[np.arange(first, first + len(samples)) % len(noise)]):
            return -math.inf
        return float(times[due if first > due else first + len(samples)])


class Audit(NamedTuple):
    opens: bool  # in pyxdf and in our reader
    is_right: bool  # both give exactly what was sent and printed, without a hole, and a replay repeats the decisions
    first_lacking: float  # when the first sample, marker or decision that is not in it was sent


def _leaving(seconds: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """When the samples left that lie so many ``seconds`` into the signal. The first chunk never does."""
    chunks = np.floor(seconds * AMPLIFIER.sfreq / CHUNK + 1e-9).astype(int)
    return np.r_[-math.inf, sent, math.inf][np.minimum(chunks, len(sent) + 1)]


def n_tracebacks(runs: list[AuditedRun]) -> int:
    return sum(run.said("Traceback") < math.inf for run in runs)
