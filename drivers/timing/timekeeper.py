"""The live corrections of time: foreign clocks, and devices that share triggers. Both only change offsets."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from drivers.core.base import Chunk, Driver
from drivers.core.errors import SourceError
from drivers.core.stream import StreamInfo, is_trigger_stream
from drivers.core.stream_kinds import SIGNAL_KINDS
from drivers.timing.alignment import Alignment, Triggers, align
from drivers.timing.restamping import Restamper

_MEMORY = 512  # triggers
_WITHIN_SECONDS = 5.0  # the longest delay of a device that is looked for
_REFIT_SECONDS = 0.05  # per trigger in hand: a fit to many takes longer, and changes less
_STEP = 1e-4  # a correction moves in steps, since each change is written to the recording


@dataclass
class _Device:
    drivers: Sequence[Driver]
    signal: StreamInfo
    triggers: deque[tuple[float, str]] = field(default_factory=lambda: deque(maxlen=_MEMORY))
    fit: Alignment | None = None
    applies: bool = False
    correction: float = 0.0
    is_due: bool = False
    fitted: float = -np.inf

    def recent(self) -> Triggers:
        marks = sorted(self.triggers)
        return Triggers([label for _, label in marks], np.array([time for time, _ in marks]), 1 / self.signal.sfreq)


class Timekeeper:
    """Is called from each driver's thread. The fastest device with a trigger input is the others' reference."""

    def __init__(self, groups: Sequence[Sequence[Driver]], now: Callable[[], float]) -> None:
        """``groups`` holds the drivers of each live source. Others pass unchanged."""
        self._now, self._restamp, self._lock = now, Restamper(), threading.Lock()
        self._devices: list[_Device] = []
        self._device_of: dict[int, _Device | None] = {}
        for group in groups:
            infos = [info for driver in group for info in driver.streams]
            signals = [info for info in infos if info.kind in SIGNAL_KINDS]
            device = _Device(group, signals[0]) if signals and any(map(is_trigger_stream, infos)) else None
            self._devices += [device] if device else []
            self._device_of |= {id(driver): device for driver in group}
        self._devices.sort(key=lambda device: -device.signal.sfreq)

    def __call__(self, driver: Driver, chunks: list[Chunk]) -> list[Chunk]:
        if not chunks or id(driver) not in self._device_of:
            return chunks
        now = self._now()
        chunks = [part for chunk in chunks if len(chunk.stamps) for part in self._restamp(driver, chunk, now)]
        if not chunks or (device := self._device_of[id(driver)]) is None or len(self._devices) < 2:
            return chunks
        with self._lock:
            for chunk in chunks:
                if is_trigger_stream(driver.streams[chunk.stream]):
                    device.triggers.extend(zip(chunk.stamps + chunk.offset, chunk.samples[:, 0], strict=True))
                    for other in self._devices[1:]:
                        other.is_due = True
            sides = None
            if device.is_due and now - device.fitted >= _REFIT_SECONDS * len(device.triggers):
                device.is_due, device.fitted, sides = False, now, (self._devices[0].recent(), device.recent())
        if sides:
            self._refit(device, *sides)
        if device.fit and device.applies:
            wanted = float(device.fit.correction(chunks[-1].stamps[-1] + chunks[-1].offset))
            if abs(wanted - device.correction) > _STEP:
                device.correction = wanted
        return [chunk._replace(offset=chunk.offset + device.correction) for chunk in chunks]

    def _refit(self, device: _Device, reference: Triggers, own: Triggers) -> None:
        try:
            fit = align(reference, own, within=_WITHIN_SECONDS)
        except SourceError:  # too few so far, or not the same triggers: the stamps stand as they are
            return
        if fit.periodic:
            return
        # Stamps that agree with the triggers are better than a fit to a few coarsely sampled ones.
        # Cues that are whole frames apart all meet their frames alike, so the fit alone can be half a frame off.
        shift = float(fit.correction(own.times[-1]))
        if not device.applies and abs(shift) > fit.uncertainty and not fit.is_needless:
            device.applies = True
            device.drivers[0].report(
                "aligned",
                f"'{device.signal.name}' is moved by {shift * 1000:+.0f} ms to fit the "
                f"triggers of '{self._devices[0].signal.name}'.",
                **fit.summary(),
            )
        device.fit = fit

    def alignments(self) -> list[dict[str, Any]]:
        """The latest fit of each device that shares triggers with the reference."""
        return [
            {"name": device.signal.name, "reference": self._devices[0].signal.name, "applied": device.applies}
            | device.fit.summary()
            for device in self._devices
            if device.fit
        ]
