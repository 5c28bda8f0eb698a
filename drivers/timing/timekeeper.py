"""Correcting time during a live run, for foreign clocks and for devices that share triggers.

Both corrections change only the chunks' clock offsets, and never their timestamps.
"""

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

_MEMORY_TRIGGERS = 512
_MAX_DELAY_SECONDS = 5.0  # the longest delay of a device that is looked for
_SUSPENSION_SECONDS = 3.0  # a driver is read several times a second, unless this program is suspended
_REFIT_SECONDS = 0.05  # between fits, per stored trigger: a fit to many takes longer, and changes less
_STEP_SECONDS = 1e-4  # a correction moves in steps, since each change is written to the recording


@dataclass
class _Device:
    """A source with a signal and a trigger input, and its alignment to the reference device."""

    drivers: Sequence[Driver]
    signal: StreamInfo
    triggers: deque[tuple[float, str]] = field(default_factory=lambda: deque(maxlen=_MEMORY_TRIGGERS))  # time, label
    fit: Alignment | None = None
    is_corrected: bool = False  # whether the fit is applied
    correction: float = 0.0  # seconds
    needs_refit: bool = False
    last_fit_time: float = -np.inf

    def recent_triggers(self) -> Triggers:
        triggers = sorted(self.triggers)
        labels = [label for _, label in triggers]
        times = np.array([time for time, _ in triggers])
        return Triggers(labels, times, 1 / self.signal.sfreq)


class Timekeeper:
    """A callable that corrects the clock offsets of the chunks that live drivers read.

    It is called from each driver's thread. Of the devices with a trigger input, the one with the highest sampling
    rate is the reference for the others.
    """

    def __init__(self, groups: Sequence[Sequence[Driver]], now: Callable[[], float]) -> None:
        """``groups`` holds the drivers of each live source. The chunks of other drivers pass unchanged."""
        self._now = now
        self._restamp = Restamper()
        self._last_read = np.inf  # with or without samples
        self._lock = threading.Lock()
        self._devices: list[_Device] = []  # the reference first
        self._device_of: dict[int, _Device | None] = {}  # by the id of each live driver
        for group in groups:
            infos = [info for driver in group for info in driver.streams]
            signals = [info for info in infos if info.kind in SIGNAL_KINDS]
            device = None
            if signals and any(map(is_trigger_stream, infos)):
                device = _Device(group, signals[0])
                self._devices.append(device)
            for driver in group:
                self._device_of[id(driver)] = device
        self._devices.sort(key=lambda device: -device.signal.sfreq)

    def __call__(self, driver: Driver, chunks: list[Chunk]) -> list[Chunk]:
        """Return the ``chunks`` that ``driver`` has just read, with corrected offsets."""
        if id(driver) not in self._device_of:
            return chunks
        now = self._now()
        if now - self._last_read > _SUSPENSION_SECONDS:
            self._restamp.suspension = (self._last_read, now)
        self._last_read = now
        restamped = []
        for chunk in chunks:
            if len(chunk.stamps):
                restamped += self._restamp(driver, chunk, now)
        device = self._device_of[id(driver)]
        if not restamped or device is None or len(self._devices) < 2:
            return restamped
        with self._lock:
            self._store_triggers(device, driver, restamped)
            triggers_to_fit = self._claim_refit(device, now)
        if triggers_to_fit:  # the fit is slow, so it runs outside the lock
            self._refit(device, *triggers_to_fit)
        if device.fit and device.is_corrected:
            newest = restamped[-1]
            correction = float(device.fit.correction(newest.stamps[-1] + newest.offset))
            if abs(correction - device.correction) > _STEP_SECONDS:
                device.correction = correction
        return [chunk._replace(offset=chunk.offset + device.correction) for chunk in restamped]

    def _store_triggers(self, device: _Device, driver: Driver, chunks: list[Chunk]) -> None:
        for chunk in chunks:
            if is_trigger_stream(driver.streams[chunk.stream]):
                device.triggers.extend(zip(chunk.stamps + chunk.offset, chunk.samples[:, 0], strict=True))
                for follower in self._devices[1:]:
                    follower.needs_refit = True

    def _claim_refit(self, device: _Device, now: float) -> tuple[Triggers, Triggers] | None:
        """If a new fit is due, count it as done, and return copies of the reference's and the device's triggers."""
        if device.needs_refit and now - device.last_fit_time >= _REFIT_SECONDS * len(device.triggers):
            device.needs_refit = False
            device.last_fit_time = now
            return self._devices[0].recent_triggers(), device.recent_triggers()
        return None

    def _refit(self, device: _Device, reference: Triggers, triggers: Triggers) -> None:
        try:
            fit = align(reference, triggers, within=_MAX_DELAY_SECONDS)
        except SourceError:  # too few so far, or not the same triggers: the timestamps stand as they are
            return
        if fit.periodic:
            return
        # Timestamps that agree with the triggers are better than a fit to a few coarsely sampled ones.
        # Cues that are whole frames apart all meet their frames alike, so the fit alone can be half a frame off.
        shift = float(fit.correction(triggers.times[-1]))
        if not device.is_corrected and abs(shift) > fit.uncertainty and not fit.is_needless:
            device.is_corrected = True
            device.drivers[0].report(
                "aligned",
                f"'{device.signal.name}' is moved by {shift * 1000:+.0f} ms to fit the "
                f"triggers of '{self._devices[0].signal.name}'.",
                **fit.summary(),
            )
        device.fit = fit

    def alignments(self) -> list[dict[str, Any]]:
        """The latest fit of each device that shares triggers with the reference, as JSON values."""
        return [
            {
                "name": device.signal.name,
                "reference": self._devices[0].signal.name,
                "applied": device.is_corrected,
                **device.fit.summary(),
            }
            for device in self._devices
            if device.fit
        ]
