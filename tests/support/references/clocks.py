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


INSTANTS = np.arange(60.0, SECONDS - 2)


@dataclass
class Device:
    kind: Kind
    sfreq: float
    chunk: int
    ppm: float

    def acquire(self, rng: np.random.Generator) -> None:
        n_chunks = int(SECONDS * self.sfreq / self.chunk)
        self.truth = (rng.random() + np.arange(n_chunks * self.chunk)) / (self.sfreq * (1 + self.ppm * 1e-6))
        delays = 0.001 + rng.exponential(0.005, n_chunks) + 0.1 * (rng.random(n_chunks) < 0.002)
        self.arrivals = np.maximum.accumulate(self.truth[self.chunk - 1 :: self.chunk] + delays)
        self.timestamps = (self.arrivals[:, None] - np.arange(self.chunk)[::-1] / self.sfreq).ravel()

    def errors(self, times: np.ndarray) -> np.ndarray:
        at = np.searchsorted(self.truth, INSTANTS)
        return np.asarray(times[at] - self.truth[at])

    def smoothed(self) -> np.ndarray:
        return Smoother(self.kind, self.sfreq)(self.timestamps)

    def counted(self) -> np.ndarray:
        clock, parts, waiting = SampleClock(self.kind, self.sfreq), [], 0
        for arrival in self.arrivals.tolist():
            waiting += self.chunk
            if clock.arrive(self.chunk, arrival):
                parts.append(clock.timestamps(waiting))
                waiting = 0
        return np.concatenate(parts)

    def triggers(self, pulses: np.ndarray, times: np.ndarray) -> Triggers:
        """Each pulse shows in the next sample."""
        return Triggers(["15"] * len(pulses), times[np.searchsorted(self.truth, pulses)], 1 / self.sfreq)


class _Source(Driver):
    def __init__(self, device: Device, name: str) -> None:
        info = StreamInfo(name=name, kind=device.kind, sfreq=device.sfreq, channels=(Channel(name="x"),))
        self.streams = (info, trigger_stream(name))

    def read(self, timeout: float) -> list[Chunk]:
        return []


class Pair(NamedTuple):
    first: Device
    second: Device
    pulses: np.ndarray


def as_stamped(pair: Pair) -> np.ndarray:
    return pair.second.errors(pair.second.timestamps) - pair.first.errors(pair.first.timestamps)


def smoothed(pair: Pair) -> np.ndarray:
    return pair.second.errors(pair.second.smoothed()) - pair.first.errors(pair.first.smoothed())


def counted(pair: Pair) -> np.ndarray:
    return pair.second.errors(pair.second.counted()) - pair.first.errors(pair.first.counted())


def merged(pair: Pair) -> np.ndarray:
    """Two files, each with the time of its own crystal, through ``bci align``'s fit."""
    first, second = (np.arange(len(d.truth)) / d.sfreq + start for d, start in zip(pair[:2], (0, 73.3), strict=True))
    fit = align(pair.first.triggers(pair.pulses, first), pair.second.triggers(pair.pulses, second))
    return pair.second.errors(second + fit.correction(second)) - pair.first.errors(first)


def live_triggers(pair: Pair) -> np.ndarray:
    """The second device stamps with a clock of its own, 0.8 s late at first, and only the triggers tell."""
    devices, now = pair[:2], [0.0]
    times = [pair.first.smoothed(), pair.second.smoothed() * (1 + pair.second.ppm * 1e-6) + 0.8]
    sources = [_Source(device, name) for device, name in zip(devices, "ab", strict=True)]
    trial_log = Timekeeper([[source] for source in sources], lambda: now[0])
    marks = [np.searchsorted(device.truth, pair.pulses) for device in devices]
    edges = [np.searchsorted(device.truth, np.arange(SECONDS + 1)) for device in devices]
    for second in range(SECONDS):
        now[0] = second + 1.0
        for source, own, at, edge in zip(sources, times, marks, edges, strict=True):
            part = slice(edge[second], edge[second + 1])
            seen = own[at[(at >= part.start) & (at < part.stop)]]
            chunks = [Chunk(0, own[part, None], own[part]), Chunk(1, text_samples(["15"] * len(seen)), seen)]
            own[part] += trial_log(source, chunks)[0].offset
    return pair.second.errors(times[1]) - pair.first.errors(times[0])


ROUTES: dict[str, Callable[[Pair], np.ndarray]] = {
    "LSL stamps as they come": as_stamped,
    "LSL stamps, smoothed": smoothed,
    "direct drivers": counted,
    "no shared clock, two files": merged,
    "no shared clock, live": live_triggers,
}


def pairs(seed: int) -> Iterator[tuple[str, Pair]]:
    rng = np.random.default_rng(seed)
    for title, second in (
        ("EEG at 500 Hz", Device("eeg", 500, 16, 50)),
        ("fNIRS at 10 Hz", Device("fnirs", 10, 1, 50)),
    ):
        first, pulses = Device("eeg", 512, 16, -50), np.cumsum(rng.uniform(2.5, 7.5, SECONDS))
        first.acquire(rng)
        second.acquire(rng)
        yield title, Pair(first, second, pulses[pulses < SECONDS - 2])
