"""Large amounts of signal: the widest streams live, long recordings replayed, and a whole day's decoding."""

import json
import math
import subprocess
import time
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

import bci
from bci.engine.core import Engine
from bci.engine.decision import Decision
from bci.live.pipeline import Pipeline
from benchmarks.amplifier import CHUNK, PERIOD, Amplifier
from benchmarks.common import Target, bci_command
from benchmarks.speed.usage import watch_to_end
from decoders.model_file import load_model
from drivers.core.acquisition import Acquisition
from drivers.core.base import Chunk, Driver
from drivers.core.clock import VirtualClock
from drivers.core.lazy_rows import blocks
from drivers.files import read_recording

LOAD_SECONDS = 600
SHORT_SECONDS = 600
LONG_HOURS = 8
_MB = 1 << 20


class Usage(NamedTuple):
    """A command's result, and what the command used."""

    result: dict[str, Any]
    seconds: float
    cpu_seconds: float
    peak_mb: float


def _run_watched(*arguments: object) -> Usage:
    started = time.perf_counter()
    with subprocess.Popen(bci_command(*arguments, "--json"), stdout=subprocess.PIPE) as process:
        cpu_used, peak_bytes = watch_to_end(process)
        result = json.loads(process.communicate()[0])
        return Usage(result, time.perf_counter() - started, cpu_used, peak_bytes / _MB)


def _n_wrong(samples: np.ndarray, period: np.ndarray) -> int:
    """How many samples differ from what was sent, which is ``period`` over and over."""
    first = int(np.flatnonzero((period == samples[0:1]).all(axis=1))[0])
    n_wrong = 0
    for block in blocks(len(samples), 4096):
        sent = period[np.arange(first + block.start, first + block.stop) % len(period)]
        n_wrong += int((samples[block] != sent).any(axis=1).sum())
    return n_wrong


def load(folder: Path) -> list[Target]:
    """Decode and record 256 EEG channels at 2,048 Hz and 200 fNIRS channels over LSL, and count what is lost."""
    amplifier = Amplifier(256, 2048, 200)
    recording = folder / "load.xdf"
    model = amplifier.model(folder, "auto")
    eeg, intensity = amplifier.noise()
    periods = {"eeg": eeg, "fnirs": intensity}
    with amplifier.served() as served:
        arguments = ("--source", f"lsl:{served.name}", "--record", recording, "--duration", LOAD_SECONDS)
        usage = _run_watched("decode", "--model", model, *arguments)
    n_lost = 0
    for stream in read_recording(recording, lazy=True).streams:
        if stream.info.kind not in periods:
            continue
        n_due = (LOAD_SECONDS - 0.1) * stream.info.sfreq  # the last chunk may still be on its way
        n_lost += math.ceil(max(n_due - len(stream.timestamps), 0))
        n_lost += _n_wrong(stream.samples, periods[stream.info.kind])
        print(f"{stream.info.n_channels} channels at {stream.info.sfreq:g} Hz: {len(stream.timestamps)} samples")
    n_mismatches = bci.replay(recording, model, verify=True, exact=True)["n_mismatches"]
    disk_mb = recording.stat().st_size / _MB
    print(f"{usage.result['n_decisions']} decisions, {disk_mb:.0f} MB on disk, {usage.peak_mb:.0f} MB of memory")
    recording.unlink()
    return [
        Target("Samples lost or changed under load", n_lost, most=0),
        Target("Decisions under load that a replay does not repeat", n_mismatches, most=0),
        Target("Share of a core under load, starting included", usage.cpu_seconds / usage.seconds, most=0.5),
    ]


def _replay_seconds(path: Path, model: Path) -> float:
    started = time.perf_counter()
    bci.replay(path, model)
    return time.perf_counter() - started


def replay(folder: Path) -> list[Target]:
    """Measure the time and memory of a replay, and how both grow for a recording ten times as long."""
    amplifier = Amplifier()
    short = amplifier.record(folder / "replay-1.xdf", SHORT_SECONDS)
    long = amplifier.record(folder / "replay-10.xdf", 10 * SHORT_SECONDS)
    more_file_mb = (long.stat().st_size - short.stat().st_size) / _MB
    targets = []
    for decoder in ("csp", "auto"):
        model = amplifier.model(folder, decoder)
        _replay_seconds(short, model)  # fills the caches
        rounds = []
        for _ in range(3):
            # The short one is played ten times, so that both meet as much of the machine's changing load.
            mean_of_short = float(np.mean([_replay_seconds(short, model) for _ in range(10)]))
            rounds.append((mean_of_short, _replay_seconds(long, model)))
        short_seconds, long_seconds = np.median(rounds, axis=0)
        short_usage = _run_watched("replay", short, "--model", model)
        long_usage = _run_watched("replay", long, "--model", model)
        print(
            f"{decoder}: {SHORT_SECONDS} s in {short_seconds:.2f} s and {10 * SHORT_SECONDS} s in "
            f"{long_seconds:.2f} s, or {long_usage.seconds:.1f} s as a command; {short_usage.peak_mb:.0f} and "
            f"{long_usage.peak_mb:.0f} MB of memory for a file {more_file_mb:.0f} MB longer"
        )
        more_memory_mb = long_usage.peak_mb - short_usage.peak_mb
        targets += [
            Target(f"Replay over real time, {decoder}", 10 * SHORT_SECONDS / long_seconds, least=500),
            Target(f"Time for ten times the length, {decoder}", long_seconds / short_seconds, most=11),
            Target(f"More memory per byte more of file, {decoder}", more_memory_mb / more_file_mb, most=0.05),
        ]
    short.unlink()
    long.unlink()
    return targets


class _VirtualDriver(Driver):
    """The amplifier on a virtual clock, which each read moves on by one chunk."""

    def __init__(self, amplifier: Amplifier, clock: VirtualClock) -> None:
        self.streams = amplifier.infos
        self._chunks = amplifier.chunks()
        self._clock = clock
        self._period = CHUNK / amplifier.sfreq

    def read(self, timeout: float) -> list[Chunk]:
        self._clock.sleep(self._period)
        return next(self._chunks)


def _log_odds(decisions: list[Decision]) -> np.ndarray:
    """The log-odds (n_decisions, 2) of the EEG and the fNIRS branch, with NaN where one says nothing."""
    absent = {"left": math.nan, "right": math.nan}
    probabilities = []
    for decision in decisions:
        probabilities.append([list(decision.modalities.get(name, absent).values()) for name in ("eeg", "fnirs")])
    return np.diff(np.log(probabilities))[..., 0]


def _decode_all_day(amplifier: Amplifier, model: Path, recording: Path) -> tuple[list[float], np.ndarray, np.ndarray]:
    """Give the megabytes held after each hour, and the log-odds of the last period of the second and the last hour."""
    clock = VirtualClock()
    decisions: list[Decision] = []
    hourly_mb = []
    hourly_log_odds = []
    acquisition = Acquisition([_VirtualDriver(amplifier, clock)])
    with closing(Pipeline(acquisition, clock, recording, {})) as pipeline:
        assert pipeline.recorder
        engine = Engine(load_model(model), amplifier.infos, {"eeg": 0, "markers": 1, "fnirs": 2})
        pipeline.attach(engine, [decisions.append])
        for hour in range(1, LONG_HOURS + 1):
            while clock.now() < 3600 * hour:
                decisions.clear()
                for hop in range(PERIOD * amplifier.sfreq // CHUNK):
                    acquisition.poll()
                    pipeline.step()
                    if hop % 4 == 0:  # as often as it does in real time
                        pipeline.recorder.flush()
            hourly_mb.append(psutil.Process().memory_info().rss / _MB)
            hourly_log_odds.append(_log_odds(decisions))
    return hourly_mb, hourly_log_odds[1], hourly_log_odds[-1]


def endurance(folder: Path) -> list[Target]:
    """Decode and record eight virtual hours, and measure the growth of memory and the drift of the decisions.

    The signal repeats, so the decisions have to. Any drift of a sum, a filter or a mean would show in them.
    """
    amplifier = Amplifier(n_optical=16)
    recording = folder / "day.xdf"
    targets = []
    for decoder in ("csp", "auto"):
        model = amplifier.model(folder, decoder)
        hourly_mb, early, late = _decode_all_day(amplifier, model, recording)
        sizes = np.nanmax(np.abs(early), axis=0)
        drift = np.max(np.abs(np.nan_to_num(late, nan=1e3) - np.nan_to_num(early, nan=1e3)) / sizes)
        usage = _run_watched("replay", recording, "--model", model, "--verify", "--exact")
        print(f"{decoder}: megabytes after each hour:", *(f"{size:.0f}" for size in hourly_mb))
        print(
            f"  {usage.result['n_decisions']} decisions in {recording.stat().st_size / _MB:.0f} MB, verified in "
            f"{usage.seconds:.0f} s and {usage.peak_mb:.0f} MB of memory"
        )
        recording.unlink()
        gained_mb = hourly_mb[-1] - hourly_mb[0]
        n_mismatches = usage.result["n_mismatches"]
        targets += [
            Target(f"Megabytes gained from the first hour to the last, {decoder}", gained_mb, most=10),
            Target(f"Drift of the log-odds as a share of their size, {decoder}", drift, most=1e-6),
            Target(f"Decisions of the day that a replay does not repeat, {decoder}", n_mismatches, most=0),
        ]
    return targets
