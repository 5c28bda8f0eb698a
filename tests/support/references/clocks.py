"""Two simulated devices with clocks of their own, and each way of aligning them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivers import Channel, Chunk, Driver, StreamInfo
from drivers.core.base import text_samples
from drivers.core.stream import Kind, trigger_stream
from drivers.timing.alignment import Triggers, align
from drivers.timing.sample_clock import SampleClock
from drivers.timing.smoothing import Smoother
from drivers.timing.timekeeper import Timekeeper

SECONDS = 3600
INSTANTS = np.arange(60.0, SECONDS - 2)  # at which the errors are measured


@dataclass
class Device:
    """A simulated device whose crystal is off by ``ppm``, and whose chunks arrive after random delays."""

    kind: Kind
    sfreq: float
    chunk: int  # samples
    ppm: float

    def acquire(self, rng: np.random.Generator) -> None:
        """Draw each sample's true time, each chunk's arrival, and the timestamps that a sender gives on arrival."""
        n_chunks = int(SECONDS * self.sfreq / self.chunk)
        self.truth = (rng.random() + np.arange(n_chunks * self.chunk)) / (self.sfreq * (1 + self.ppm * 1e-6))
        delays = 0.001 + rng.exponential(0.005, n_chunks) + 0.1 * (rng.random(n_chunks) < 0.002)
        self.arrivals = np.maximum.accumulate(self.truth[self.chunk - 1 :: self.chunk] + delays)
        self.timestamps = (self.arrivals[:, None] - np.arange(self.chunk)[::-1] / self.sfreq).ravel()

    def errors(self, times: np.ndarray) -> np.ndarray:
        """By how many seconds the samples' ``times`` are late, at each of the ``INSTANTS``."""
        samples = np.searchsorted(self.truth, INSTANTS)
        return np.asarray(times[samples] - self.truth[samples])

    def smoothed(self) -> np.ndarray:
        """The sender's timestamps, smoothed as the engine does."""
        return Smoother(self.kind, self.sfreq)(self.timestamps)

    def counted(self) -> np.ndarray:
        """The timestamps that a direct driver would make from the count of samples."""
        clock = SampleClock(self.kind, self.sfreq)
        parts = []
        n_waiting = 0
        for arrival in self.arrivals.tolist():
            n_waiting += self.chunk
            if clock.arrive(self.chunk, arrival):
                parts.append(clock.timestamps(n_waiting))
                n_waiting = 0
        return np.concatenate(parts)

    def triggers(self, pulses: np.ndarray, times: np.ndarray) -> Triggers:
        """The triggers that the device sees, given its samples' ``times``. Each pulse shows in the next sample."""
        return Triggers(["15"] * len(pulses), times[np.searchsorted(self.truth, pulses)], 1 / self.sfreq)


class _Source(Driver):
    """A driver that only describes a device's streams, for the timekeeper."""

    def __init__(self, device: Device, name: str) -> None:
        info = StreamInfo(name=name, kind=device.kind, sfreq=device.sfreq, channels=(Channel(name="x"),))
        self.streams = (info, trigger_stream(name))

    def read(self, timeout: float) -> list[Chunk]:
        return []


class Pair(NamedTuple):
    """Two devices, and the true times of the sync pulses that both receive."""

    first: Device
    second: Device
    pulses: np.ndarray


def as_stamped(pair: Pair) -> np.ndarray:
    """The devices' misalignment, in seconds, with the timestamps as they were sent."""
    return pair.second.errors(pair.second.timestamps) - pair.first.errors(pair.first.timestamps)


def smoothed(pair: Pair) -> np.ndarray:
    """The misalignment with smoothed timestamps."""
    return pair.second.errors(pair.second.smoothed()) - pair.first.errors(pair.first.smoothed())


def counted(pair: Pair) -> np.ndarray:
    """The misalignment with direct drivers."""
    return pair.second.errors(pair.second.counted()) - pair.first.errors(pair.first.counted())


def merged(pair: Pair) -> np.ndarray:
    """The misalignment of two files, each with the time of its device's crystal, after ``bci align``'s fit."""
    first = np.arange(len(pair.first.truth)) / pair.first.sfreq
    second = np.arange(len(pair.second.truth)) / pair.second.sfreq + 73.3
    fit = align(pair.first.triggers(pair.pulses, first), pair.second.triggers(pair.pulses, second))
    return pair.second.errors(second + fit.correction(second)) - pair.first.errors(first)


def live_triggers(pair: Pair) -> np.ndarray:
    """The live misalignment if the second device has another clock, 0.8 s late at first, and only the triggers tell."""
    devices = (pair.first, pair.second)
    times = [pair.first.smoothed(), pair.second.smoothed() * (1 + pair.second.ppm * 1e-6) + 0.8]
    sources = [_Source(device, name) for device, name in zip(devices, "ab", strict=True)]
    now = 0.0
    timekeeper = Timekeeper([[source] for source in sources], lambda: now)
    pulse_samples = [np.searchsorted(device.truth, pair.pulses) for device in devices]
    second_edges = [np.searchsorted(device.truth, np.arange(SECONDS + 1)) for device in devices]
    for second in range(SECONDS):
        now = second + 1.0
        for source, timestamps, pulses, edges in zip(sources, times, pulse_samples, second_edges, strict=True):
            part = slice(edges[second], edges[second + 1])
            trigger_times = timestamps[pulses[(pulses >= part.start) & (pulses < part.stop)]]
            signal = Chunk(0, timestamps[part, None], timestamps[part])
            triggers = Chunk(1, text_samples(["15"] * len(trigger_times)), trigger_times)
            timestamps[part] += timekeeper(source, [signal, triggers])[0].offset
    return pair.second.errors(times[1]) - pair.first.errors(times[0])


ROUTES: dict[str, Callable[[Pair], np.ndarray]] = {
    "LSL stamps as they come": as_stamped,
    "LSL stamps, smoothed": smoothed,
    "direct drivers": counted,
    "no shared clock, two files": merged,
    "no shared clock, live": live_triggers,
}


def pairs(seed: int) -> Iterator[tuple[str, Pair]]:
    """An hour of an EEG amplifier with each kind of second device, 100 ppm apart, and the latter's title."""
    rng = np.random.default_rng(seed)
    for title, second in (
        ("EEG at 500 Hz", Device("eeg", 500, 16, 50)),
        ("fNIRS at 10 Hz", Device("fnirs", 10, 1, 50)),
    ):
        first = Device("eeg", 512, 16, -50)
        pulses = np.cumsum(rng.uniform(2.5, 7.5, SECONDS))
        first.acquire(rng)
        second.acquire(rng)
        yield title, Pair(first, second, pulses[pulses < SECONDS - 2])
