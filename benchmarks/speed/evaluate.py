"""``bci evaluate`` against a plain script, both as whole processes, on a simulated recording."""

import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import resample_poly

from benchmarks.amplifier import Amplifier
from benchmarks.common import Target, bci_command
from benchmarks.speed.usage import watch_to_end
from decoders.eeg.electrodes import template_positions
from drivers.core.recording import Stream
from drivers.core.stream import StreamInfo
from drivers.simulator.settings import Simulation
from drivers.xdf.writer import XdfWriter
from tests.support.simulated import perform

N_TRIALS = 80
TRIAL_SECONDS = 15
N_ROUNDS = 3
_CHUNK_SECONDS = 0.25  # as in a live recording
_SENSOR_NOISE = 1.5  # µV
_MB = 1 << 20


class Usage(NamedTuple):
    """What a process used."""

    seconds: float
    cpu_seconds: float
    peak_mb: float


def _on_cap(eeg: Stream, cap: StreamInfo) -> Stream:
    """The simulator's EEG at the rate of ``cap``, whose every electrode is a mean of the nearest simulated ones."""
    positions = template_positions()
    known = np.array([positions[channel.name.upper()] for channel in eeg.info.channels])
    wanted = np.array([positions[channel.name.upper()] for channel in cap.channels])
    weights = (np.linalg.norm(known[:, None] - wanted, axis=2) + 1e-3) ** -4
    resampled = resample_poly(eeg.samples, round(cap.sfreq), round(eeg.info.sfreq), padtype="mean")
    samples = resampled.astype(np.float32) @ (weights / weights.sum(axis=0)).astype(np.float32)
    return Stream(cap, samples, eeg.timestamps[0] + np.arange(len(samples)) / cap.sfreq)


def simulated_session(n_trials: int) -> list[Stream]:
    """EEG of 64 channels at 512 Hz, fNIRS and cues, of a simulated person who imagines the left or the right hand."""
    classes = np.random.default_rng(0).permutation(["left", "right"] * (n_trials // 2)).tolist()
    cues = []
    for trial, name in enumerate(classes):
        onset = 4.0 + trial * TRIAL_SECONDS
        cues += [(onset, name), (onset + 10, "stop")]
    eeg, fnirs, markers = perform(Simulation(), cues, n_trials * TRIAL_SECONDS)
    return [_on_cap(eeg, Amplifier().infos[0]), fnirs, markers]


def record(path: Path, streams: Sequence[Stream], n_repeats: int) -> Path:
    """Write a session ``n_repeats`` times in a row, each time with new sensor noise on the EEG."""
    rng = np.random.default_rng(0)
    seconds = len(streams[0].timestamps) / streams[0].info.sfreq
    times = streams[0].timestamps[0] + np.arange(0, seconds + _CHUNK_SECONDS / 2, _CHUNK_SECONDS)
    edges = np.column_stack([np.searchsorted(stream.timestamps, times - 1e-6) for stream in streams])
    with closing(XdfWriter(path)) as writer:
        numbers = [writer.add_stream(stream.info) for stream in streams]
        for repeat in range(n_repeats):
            for starts, stops in pairwise(edges):
                for number, stream, start, stop in zip(numbers, streams, starts, stops, strict=True):
                    samples = stream.samples[start:stop]
                    if stream.info.kind == "eeg":
                        samples = samples + _SENSOR_NOISE * rng.standard_normal(samples.shape, np.float32)
                    if stop > start:
                        timestamps = stream.timestamps[start:stop] + repeat * seconds
                        writer.append(number, samples, timestamps, np.zeros(stop - start))
    return path


def _run(command: Sequence[str]) -> Usage:
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        cpu_used, peak_bytes = watch_to_end(process)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Usage(time.perf_counter() - started, cpu_used, peak_bytes / _MB)


def _median_usages(commands: dict[str, list[str]], n_rounds: int) -> dict[str, Usage]:
    """What each command uses. They take turns, so that all meet as much of the machine's changing load."""
    rounds = [[_run(command) for command in commands.values()] for _ in range(n_rounds)]
    usages = {}
    for name, medians in zip(commands, np.median(rounds, axis=0).tolist(), strict=True):
        usage = Usage(*medians)
        print(f"{name}: {usage.seconds:.1f} s, {usage.cpu_seconds:.1f} s of CPU, {usage.peak_mb:.0f} MB", flush=True)
        usages[name] = usage
    return usages


def _evaluations(recording: Path) -> dict[str, list[str]]:
    hybrid = bci_command("evaluate", recording, "--classes", "left,right", "--json")
    return {
        "EEG": [*hybrid, "--modality", "eeg"],
        "EEG and fNIRS": hybrid,
        "EEG and fNIRS with the report": [*hybrid, "--report", str(recording.with_suffix(".html"))],
    }


def evaluate(folder: Path) -> list[Target]:
    """Time the cross-validation of 20 minutes against a plain script, and against 200 minutes."""
    session = simulated_session(N_TRIALS)
    short = record(folder / "evaluate-1.xdf", session, 1)
    long = record(folder / "evaluate-10.xdf", session, 10)
    script = [sys.executable, str(Path(__file__).with_name("plain_script.py")), str(short)]
    commands = {"The script": script} | _evaluations(short)
    for command in commands.values():  # fills the caches
        _run(command)
    print(f"{N_TRIALS} trials in {short.stat().st_size / _MB:.0f} MB")
    usages = _median_usages(commands, N_ROUNDS)
    print(f"{10 * N_TRIALS} trials in {long.stat().st_size / _MB:.0f} MB")
    long_usages = _median_usages(_evaluations(long), 1)
    short.unlink()
    long.unlink()
    over_script = {name: usage.seconds / usages["The script"].seconds for name, usage in usages.items()}
    targets = [
        Target("Evaluating EEG, over the script", over_script["EEG"], most=1),
        Target("The hybrid report, over the script", over_script["EEG and fNIRS with the report"], most=3),
    ]
    for name, usage in long_usages.items():
        targets.append(Target(f"Time for ten times the length, {name}", usage.seconds / usages[name].seconds, most=12))
    return targets
