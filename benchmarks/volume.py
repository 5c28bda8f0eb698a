"""Much signal: the widest streams live, long recordings replayed, and a whole day's decoding."""

import json
import math
import subprocess
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import bci
from bci.engine.core import Engine
from bci.engine.decision import Decision
from bci.live.pipeline import Pipeline
from benchmarks.amplifier import CHUNK, PERIOD, Amplifier
from benchmarks.common import Target, bci_command, cpu_seconds
from decoders.model_file import load_model
from drivers.core.acquisition import Acquisition
from drivers.core.base import Chunk, Driver
from drivers.core.clock import VirtualClock
from drivers.core.lazy_rows import blocks
from drivers.files import read_recording

LOAD_SECONDS, SHORT_SECONDS, LONG_HOURS = 600, 600, 8
_MB = 1 << 20


def _watched(*arguments: object) -> tuple[dict[str, Any], float, float, float]:
    """A command's result, its seconds, its seconds of CPU, and the most megabytes that it held."""
    started, used, most = time.perf_counter(), 0.0, 0
    with subprocess.Popen(bci_command(*arguments, "--json"), stdout=subprocess.PIPE) as process:
        own = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.Error):
                used, most = cpu_seconds(own), max(most, own.memory_info().rss)
            time.sleep(0.02)
        return json.loads(process.communicate()[0]), time.perf_counter() - started, used, most / _MB


def _n_wrong(samples: np.ndarray, sent: np.ndarray) -> int:
    """How many samples are not the next of those that are ``sent`` over and over."""
    first = int(np.flatnonzero((sent == samples[0:1]).all(axis=1))[0])
    wanted = ((b, sent[np.arange(first + b.start, first + b.stop) % len(sent)]) for b in blocks(len(samples), 4096))
    return sum(int((samples[block] != rows).any(axis=1).sum()) for block, rows in wanted)


def load(folder: Path) -> list[Target]:
    amplifier, recording = Amplifier(256, 2048, 200), folder / "load.xdf"
    model, (eeg, light) = amplifier.model(folder, "auto"), amplifier.noise()
    with amplifier.served() as served:
        arguments = ("--source", f"lsl:{served.name}", "--record", recording, "--duration", LOAD_SECONDS)
        result, seconds, used, most = _watched("decode", "--model", model, *arguments)
    n_lost = 0
    for stream in read_recording(recording, lazy=True).streams:
        if (sent := {"eeg": eeg, "fnirs": light}.get(stream.info.kind)) is not None:
            n_short = max(
                (LOAD_SECONDS - 0.1) * stream.info.sfreq - len(stream.timestamps), 0
            )  # a chunk may be under way
            n_lost += _n_wrong(stream.samples, sent) + math.ceil(n_short)
            print(f"{stream.info.n_channels} channels at {stream.info.sfreq:g} Hz: {len(stream.timestamps)} samples")
    n_other = bci.replay(recording, model, verify=True)["n_mismatches"]
    print(
        f"{result['n_decisions']} decisions, {recording.stat().st_size / _MB:.0f} MB on disk, {most:.0f} MB of memory"
    )
    recording.unlink()
    return [
        Target("Samples lost or changed under load", n_lost, most=0),
        Target("Decisions under load that a replay does not repeat", n_other, most=0),
        Target("Share of a core under load, starting included", used / seconds, most=0.5),
    ]


def replay(folder: Path) -> list[Target]:
    amplifier, targets = Amplifier(), []
    short, long = (amplifier.record(folder / f"replay-{n}.xdf", n * SHORT_SECONDS) for n in (1, 10))
    more_mb = (long.stat().st_size - short.stat().st_size) / _MB

    def timed(path: Path, model: Path) -> float:
        started = time.perf_counter()
        bci.replay(path, model)
        return time.perf_counter() - started

    for decoder in ("csp", "auto"):
        timed(short, model := amplifier.model(folder, decoder))
        # The short one is played ten times in a round, so that both meet as much of the machine's ups and downs.
        rounds = [(np.mean([timed(short, model) for _ in range(10)]), timed(long, model)) for _ in range(3)]
        brief, lengthy = np.median(np.array(rounds), axis=0)
        (*_, least), (_, whole, _, most) = (_watched("replay", path, "--model", model) for path in (short, long))
        print(
            f"{decoder}: {SHORT_SECONDS} s in {brief:.2f} s and {10 * SHORT_SECONDS} s in {lengthy:.2f} s, or "
            f"{whole:.1f} s as a command; {least:.0f} and {most:.0f} MB of memory for a file {more_mb:.0f} MB longer"
        )
        targets += [
            Target(f"Replay over real time, {decoder}", 10 * SHORT_SECONDS / lengthy, least=500),
            Target(f"Time for ten times the length, {decoder}", lengthy / brief, most=11),
            Target(f"More memory per byte more of file, {decoder}", (most - least) / more_mb, most=0.05),
        ]
    short.unlink()
    long.unlink()
    return targets


class _Virtual(Driver):
    def __init__(self, amplifier: Amplifier, clock: VirtualClock) -> None:
        self.streams, self._chunks, self._clock = amplifier.infos, amplifier.chunks(), clock
        self._period = CHUNK / amplifier.sfreq

    def read(self, timeout: float) -> list[Chunk]:
        self._clock.sleep(self._period)
        return next(self._chunks)


def _log_odds(decisions: list[Decision]) -> np.ndarray:
    """By modality, and NaN where one says nothing."""
    absent = {"left": math.nan, "right": math.nan}
    pairs = [[[*d.modalities.get(kind, absent).values()] for kind in ("eeg", "fnirs")] for d in decisions]
    return np.diff(np.log(pairs))[..., 0]


def _all_day(amplifier: Amplifier, path: Path, recording: Path) -> tuple[list[float], np.ndarray, np.ndarray]:
    """The megabytes held after each hour, and the log-odds of the last period of the second hour and of the last."""
    clock, heard, held, periods = VirtualClock(), list[Decision](), [], []
    acquisition = Acquisition([_Virtual(amplifier, clock)])
    with closing(Pipeline(acquisition, clock, recording, {})) as pipeline:
        assert pipeline.recorder
        pipeline.attach(Engine(load_model(path), amplifier.infos, {"eeg": 0, "markers": 1, "fnirs": 2}), [heard.append])
        for hour in range(1, LONG_HOURS + 1):
            while clock.now() < 3600 * hour:
                heard.clear()
                for hop in range(PERIOD * amplifier.sfreq // CHUNK):
                    acquisition.poll()
                    pipeline.step()
                    if hop % 4 == 0:  # as often as it does in real time
                        pipeline.recorder.flush()
            held.append(psutil.Process().memory_info().rss / _MB)
            periods.append(_log_odds(heard))
    return held, periods[1], periods[-1]


def endurance(folder: Path) -> list[Target]:
    """The signal repeats, so the decisions have to: any drift of a sum, a filter or a mean would show in them."""
    amplifier, recording, targets = Amplifier(n_optical=16), folder / "day.xdf", []
    for decoder in ("csp", "auto"):
        held, early, late = _all_day(amplifier, model := amplifier.model(folder, decoder), recording)
        sizes = np.nanmax(np.abs(early), axis=0)
        drift = np.max(np.abs(np.nan_to_num(late, nan=1e3) - np.nan_to_num(early, nan=1e3)) / sizes)
        result, seconds, _, most = _watched("replay", recording, "--model", model, "--verify")
        print(f"{decoder}: megabytes after each hour:", *(f"{size:.0f}" for size in held))
        print(
            f"  {result['n_decisions']} decisions in {recording.stat().st_size / _MB:.0f} MB, verified in "
            f"{seconds:.0f} s and {most:.0f} MB of memory"
        )
        recording.unlink()
        targets += [
            Target(f"Megabytes gained from the first hour to the last, {decoder}", held[-1] - held[0], most=10),
            Target(f"Drift of the log-odds as a share of their size, {decoder}", drift, most=1e-6),
            Target(f"Decisions of the day that a replay does not repeat, {decoder}", result["n_mismatches"], most=0),
        ]
    return targets
