"""A stand-in amplifier that sends noise, and recordings and models to go with it.

As a program it serves LSL streams until its standard input closes, and then prints when each chunk left.
"""

import json
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path

import numpy as np

import bci
from decoders.eeg.electrodes import places
from drivers.core.base import Chunk, text_samples
from drivers.core.stream import Channel, StreamInfo, optical_name, text_stream
from drivers.lsl.library import clock_shift, load
from drivers.lsl.outlet import publish
from drivers.xdf.writer import XdfWriter

CHUNK, LIGHT_SFREQ = 32, 10
TRIAL_SECONDS = 12
PERIOD = 8 * TRIAL_SECONDS  # after which the noise repeats


@dataclass(frozen=True)
class Amplifier:
    n_channels: int = 64
    sfreq: int = 512
    n_optical: int = 0

    @property
    def infos(self) -> list[StreamInfo]:
        """EEG, cues, and any fNIRS."""
        electrodes = tuple(Channel(name=name, type="eeg", unit="microvolts") for name in _names(self.n_channels))
        infos = [StreamInfo(name="eeg", kind="eeg", sfreq=self.sfreq, channels=electrodes), text_stream("cues")]
        pairs = [(f"S{at // 4 + 1}", f"D{at % 4 + 1}") for at in range(self.n_optical // 2)]
        light = tuple(
            Channel(
                name=optical_name(source, detector, "intensity", nm),
                type="intensity",
                source=source,
                detector=detector,
                wavelength=nm,
                distance=30.0,
            )
            for source, detector in pairs
            for nm in (760.0, 850.0)
        )
        return infos + ([StreamInfo(name="fnirs", kind="fnirs", sfreq=LIGHT_SFREQ, channels=light)] if light else [])

    def noise(self) -> tuple[np.ndarray, np.ndarray]:
        """One period of EEG and of light. The trials alternate, and each class weakens a side of the head."""
        rng = np.random.default_rng(0)
        eeg = 10 * rng.standard_normal((8, TRIAL_SECONDS * self.sfreq, self.n_channels), np.float32)
        for trial, own in enumerate(eeg):
            own[: 4 * self.sfreq, _names(self.n_channels).index(("C4", "C3")[trial % 2])] *= 0.5
        pulse = np.sin(2 * np.pi * np.arange(PERIOD * LIGHT_SFREQ) / LIGHT_SFREQ)[:, None]
        light = 1 + 0.01 * pulse + 0.002 * rng.standard_normal((len(pulse), self.n_optical))
        for trial, own in enumerate(light.reshape(8, len(light) // 8, -1)):
            own[3 * LIGHT_SFREQ : 10 * LIGHT_SFREQ, 1 + 2 * (trial % 2) :: 4] *= 0.99
        return eeg.reshape(-1, self.n_channels), light.astype(np.float32)

    def chunks(self, size: int = CHUNK) -> Iterator[list[Chunk]]:
        """Without end, ``size`` samples of EEG at a time, stamped from 0. The EEG comes last."""
        (eeg, light), first = self.noise(), 0
        while True:
            start, end = first / self.sfreq, (first + size) / self.sfreq
            trials = np.arange(np.ceil(start / TRIAL_SECONDS), np.ceil(end / TRIAL_SECONDS)).astype(int)
            frames = np.arange(np.ceil(start * LIGHT_SFREQ), np.ceil(end * LIGHT_SFREQ)).astype(int)
            chunks = [
                Chunk(1, text_samples([("left", "right")[n % 2] for n in trials]), trials * float(TRIAL_SECONDS)),
                Chunk(2, light[frames % len(light)], frames / LIGHT_SFREQ),
                Chunk(0, eeg[first % len(eeg) :][:size], np.arange(first, first + size) / self.sfreq),
            ]
            yield [chunk for chunk in chunks if chunk.samples.size]
            first += size

    def record(self, path: Path, seconds: float) -> Path:
        """In chunks of the size that a live recording has."""
        with closing(XdfWriter(path)) as writer:
            for info in self.infos:
                writer.add_stream(info)
            for _, chunks in zip(range(round(4 * seconds)), self.chunks(self.sfreq // 4), strict=False):
                for chunk in chunks:
                    writer.append(chunk.stream, chunk.samples, chunk.stamps, np.zeros(len(chunk.stamps)))
        return path

    def model(self, folder: Path, decoder: str) -> Path:
        stem = "-".join(map(str, astuple(self)))
        if not (calibration := folder / f"{stem}.xdf").exists():
            self.record(calibration, 14 * TRIAL_SECONDS)
        if not (path := folder / f"{stem}-{decoder}.model").exists():
            bci.train(calibration, "left,right", path, decoder=decoder)
        return path

    @contextmanager
    def served(self) -> Iterator["Served"]:
        served = Served(f"amplifier-{uuid.uuid4().hex[:8]}")
        command = [sys.executable, "-m", "benchmarks.amplifier", served.name, *map(str, astuple(self))]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            assert process.stdout
            process.stdout.readline()
            try:
                yield served
            finally:
                served.sent += json.loads(process.communicate()[0])


@dataclass
class Served:
    name: str
    sent: list[float] = field(default_factory=list)  # once it has ended: each chunk's `time.perf_counter()`


def _names(count: int) -> list[str]:
    """Those of a usual cap of 64 first."""
    rows = {"FP": "1Z2", "AF": "73Z48", "FT": "78", "T": "78", "TP": "78", "PO": "73Z48", "O": "1Z2", "I": "Z"}
    rows |= {"F": "7531Z2468", "P": "97531Z2468", "C": "531Z246", "FC": "531Z246", "CP": "531Z246"}
    usual = [row + place for row in reversed(rows) for place in rows[row]] + ["P10"]
    return list(dict.fromkeys([*usual, *places()]))[:count]


def serve(name: str, amplifier: Amplifier) -> None:
    """Each chunk is stamped as it leaves, as most senders do."""
    done, sent, pylsl = threading.Event(), [], load()

    def await_end() -> None:
        sys.stdin.read()
        done.set()

    threading.Thread(target=await_end, daemon=True).start()
    names = (name, f"{name}-markers", f"{name}-fnirs")
    outlets = [publish(pylsl, replace(info, name=own)) for info, own in zip(amplifier.infos, names, strict=False)]
    source, shift = amplifier.chunks(), clock_shift(pylsl)
    next(source)
    print("ready", flush=True)
    start = time.perf_counter()
    while not done.is_set():
        *others, eeg = next(source)
        time.sleep(max(start + eeg.stamps[-1] - time.perf_counter(), 0))
        for chunk in others:
            outlets[chunk.stream].push_chunk(chunk.samples.tolist(), start + chunk.stamps[-1] - shift)
        sent.append(now := time.perf_counter())
        outlets[0].push_chunk(eeg.samples, now - shift)
        time.sleep(0.5 * CHUNK / amplifier.sfreq)  # leaves both cores to the chunk's journey
    print(json.dumps(sent))


if __name__ == "__main__":
    serve(sys.argv[1], Amplifier(*map(int, sys.argv[2:])))
