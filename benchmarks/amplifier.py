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
from itertools import islice
from pathlib import Path

import numpy as np

import bci
from decoders.eeg.electrodes import template_positions
from drivers.core.base import Chunk, text_samples
from drivers.core.stream import Channel, StreamInfo, optical_name, text_stream
from drivers.lsl.library import clock_shift, load
from drivers.lsl.outlet import publish
from drivers.xdf.writer import XdfWriter

CHUNK = 32  # samples of EEG
FNIRS_SFREQ = 10
TRIAL_SECONDS = 12
TRIALS_PER_PERIOD = 8
PERIOD = TRIALS_PER_PERIOD * TRIAL_SECONDS  # seconds after which the noise repeats

# A usual cap of 64 electrodes, less P10: the places in each row.
_CAP_ROWS = {
    "CP": "531Z246",
    "FC": "531Z246",
    "C": "531Z246",
    "P": "97531Z2468",
    "F": "7531Z2468",
    "I": "Z",
    "O": "1Z2",
    "PO": "73Z48",
    "TP": "78",
    "T": "78",
    "FT": "78",
    "AF": "73Z48",
    "FP": "1Z2",
}


@dataclass
class Served:
    """An amplifier that is being served over LSL."""

    name: str  # of its EEG stream
    sent: list[float] = field(default_factory=list)  # once it has ended: each chunk's `time.perf_counter()`


@dataclass(frozen=True)
class Amplifier:
    """A source of EEG, left and right cues and optionally fNIRS, whose signal repeats every ``PERIOD`` seconds."""

    n_channels: int = 64
    sfreq: int = 512
    n_optical: int = 0  # fNIRS channels, two to a pair

    @property
    def infos(self) -> list[StreamInfo]:
        """The descriptions of its streams: EEG, cues, and any fNIRS."""
        names = _electrode_names(self.n_channels)
        electrodes = tuple(Channel(name=name, type="eeg", unit="microvolts") for name in names)
        infos = [StreamInfo(name="eeg", kind="eeg", sfreq=self.sfreq, channels=electrodes), text_stream("cues")]
        optical = _optical_channels(self.n_optical // 2)
        if optical:
            infos.append(StreamInfo(name="fnirs", kind="fnirs", sfreq=FNIRS_SFREQ, channels=optical))
        return infos

    def noise(self) -> tuple[np.ndarray, np.ndarray]:
        """One period of EEG and of fNIRS intensity, each (n_samples, n_channels).

        The trials alternate, and each class weakens one side of the head.
        """
        rng = np.random.default_rng(0)
        names = _electrode_names(self.n_channels)
        eeg = 10 * rng.standard_normal((TRIALS_PER_PERIOD, TRIAL_SECONDS * self.sfreq, self.n_channels), np.float32)
        for number, trial in enumerate(eeg):
            weakened = names.index("C3" if number % 2 else "C4")
            trial[: 4 * self.sfreq, weakened] *= 0.5
        pulse = np.sin(2 * np.pi * np.arange(PERIOD * FNIRS_SFREQ) / FNIRS_SFREQ)[:, None]
        intensity = 1 + 0.01 * pulse + 0.002 * rng.standard_normal((len(pulse), self.n_optical))
        for number, trial in enumerate(np.split(intensity, TRIALS_PER_PERIOD)):
            first_dimmed = 3 if number % 2 else 1
            trial[3 * FNIRS_SFREQ : 10 * FNIRS_SFREQ, first_dimmed::4] *= 0.99
        return eeg.reshape(-1, self.n_channels), intensity.astype(np.float32)

    def chunks(self, size: int = CHUNK) -> Iterator[list[Chunk]]:
        """Yield the chunks of all streams without end, ``size`` samples of EEG at a time.

        Timestamps count from 0, and the EEG's chunk comes last.
        """
        eeg, intensity = self.noise()
        first = 0
        while True:
            start = first / self.sfreq
            end = (first + size) / self.sfreq
            trials = np.arange(np.ceil(start / TRIAL_SECONDS), np.ceil(end / TRIAL_SECONDS)).astype(int)
            frames = np.arange(np.ceil(start * FNIRS_SFREQ), np.ceil(end * FNIRS_SFREQ)).astype(int)
            cues = ["right" if trial % 2 else "left" for trial in trials]
            chunks = [
                Chunk(1, text_samples(cues), trials * float(TRIAL_SECONDS)),
                Chunk(2, intensity[frames % len(intensity)], frames / FNIRS_SFREQ),
                Chunk(0, eeg[first % len(eeg) :][:size], np.arange(first, first + size) / self.sfreq),
            ]
            yield [chunk for chunk in chunks if chunk.samples.size]
            first += size

    def record(self, path: Path, seconds: float) -> Path:
        """Write a recording in chunks of a quarter of a second, as a live one has."""
        with closing(XdfWriter(path)) as writer:
            for info in self.infos:
                writer.add_stream(info)
            for chunks in islice(self.chunks(self.sfreq // 4), round(4 * seconds)):
                for chunk in chunks:
                    writer.append(chunk.stream, chunk.samples, chunk.stamps, np.zeros(len(chunk.stamps)))
        return path

    def calibration(self, folder: Path) -> Path:
        """A recording of 14 trials in ``folder``, made on first use."""
        path = folder / f"{'-'.join(map(str, astuple(self)))}.xdf"
        if not path.exists():
            self.record(path, 14 * TRIAL_SECONDS)
        return path

    def model(self, folder: Path, decoder: str) -> Path:
        """A model of its calibration in ``folder``, trained on first use."""
        calibration = self.calibration(folder)
        path = folder / f"{calibration.stem}-{decoder}.model"
        if not path.exists():
            bci.train(calibration, "left,right", path, decoder=decoder)
        return path

    @contextmanager
    def served(self) -> Iterator[Served]:
        """Serve it over LSL from another process, for as long as the block lasts."""
        served = Served(f"amplifier-{uuid.uuid4().hex[:8]}")
        command = [sys.executable, "-m", "benchmarks.amplifier", served.name, *map(str, astuple(self))]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            assert process.stdout
            process.stdout.readline()  # "ready"
            try:
                yield served
            finally:
                served.sent += json.loads(process.communicate()[0])


def _electrode_names(count: int) -> list[str]:
    """So many names, starting with those of a usual cap of 64."""
    usual = [row + place for row, row_places in _CAP_ROWS.items() for place in row_places]
    return list(dict.fromkeys([*usual, "P10", *template_positions()]))[:count]


def _optical_channels(n_pairs: int) -> tuple[Channel, ...]:
    """Two wavelengths for each pair, with four detectors to a source."""
    channels = []
    for pair in range(n_pairs):
        source = f"S{pair // 4 + 1}"
        detector = f"D{pair % 4 + 1}"
        for nm in (760.0, 850.0):
            name = optical_name(source, detector, "intensity", nm)
            channels.append(
                Channel(name=name, type="intensity", source=source, detector=detector, wavelength=nm, distance=30.0)
            )
    return tuple(channels)


def serve(name: str, amplifier: Amplifier) -> None:
    """Send the amplifier's streams in real time until standard input closes.

    Each chunk gets its timestamp as it leaves, as with most senders.
    """
    pylsl = load()
    done = threading.Event()

    def await_end() -> None:
        sys.stdin.read()
        done.set()

    threading.Thread(target=await_end, daemon=True).start()
    outlets = []
    for info, suffix in zip(amplifier.infos, ("", "-markers", "-fnirs"), strict=False):
        outlets.append(publish(pylsl, replace(info, name=name + suffix)))
    source = amplifier.chunks()
    shift = clock_shift(pylsl)
    next(source)  # makes the noise before the clock starts; this chunk is never sent
    print("ready", flush=True)
    sent = []
    start = time.perf_counter()
    while not done.is_set():
        *others, eeg = next(source)
        time.sleep(max(start + eeg.stamps[-1] - time.perf_counter(), 0))
        for chunk in others:
            outlets[chunk.stream].push_chunk(chunk.samples.tolist(), start + chunk.stamps[-1] - shift)
        now = time.perf_counter()
        sent.append(now)
        outlets[0].push_chunk(eeg.samples, now - shift)
        time.sleep(0.5 * CHUNK / amplifier.sfreq)  # leaves both cores free while the chunk is on its way
    print(json.dumps(sent))


if __name__ == "__main__":
    serve(sys.argv[1], Amplifier(*map(int, sys.argv[2:])))
