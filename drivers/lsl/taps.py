"""What a sender's stream holds besides its signal: triggers in a channel, a status word, a sample counter."""

from collections.abc import Callable

import numpy as np

from drivers.channels.labels import marker_key
from drivers.core.base import Reporter
from drivers.core.stream import StreamInfo
from drivers.counter import SampleCounter
from drivers.devices.biosemi.status import StatusWatch
from drivers.devices.gusbamp.common import trigger_codes
from drivers.lsl.senders import Sender
from drivers.timing.smoothing import Smoother
from drivers.trigger_line import TriggerLine

_COUNTERS = ("counter", "frame", "sample_counter", "sample counter")
_RESEND_SECONDS = 0.3  # longer than any chunk of the old g.USBamp program


class Taps:
    """Reads one stream's chunks in order, and reports through ``driver``."""

    def __init__(self, driver: Reporter, info: StreamInfo, sender: Sender | None, mask: int | None = None) -> None:
        columns = list(enumerate(info.channels)) if info.sfreq and info.dtype != "object" else []
        self._trigger = next((at for at, channel in columns if channel.type == "trigger"), None)
        counters = [at for at, c in columns if c.type == "misc" and c.name.lower() in _COUNTERS]
        self._counter = counters[0] if counters and sender else None
        is_gtec = sender is not None and sender.device == "gusbamp"
        self._count = SampleCounter(driver, info, 1_000_000 if is_gtec else None)
        self._decode: Callable[[np.ndarray], np.ndarray] = trigger_codes if is_gtec else np.asarray
        is_biosemi = self._trigger == 0 and info.channels[0].name == "Trig1"
        if is_biosemi and info.sfreq < 2048:
            self._trigger = None
            driver.report(
                "resampled",
                f"'{info.name}' is resampled by BioSemi's LSL program, which spoils its triggers and status, so "
                "they are ignored. Untick its resampling.",
            )
        elif is_biosemi:
            self._decode = StatusWatch(driver, info.sfreq)
        self._line = TriggerLine(mask, pulled_up=is_biosemi)
        self.has_triggers = self._trigger is not None
        self.reads_anything = self.has_triggers or self._counter is not None
        self._smooth = Smoother(info.kind, info.sfreq) if self.has_triggers else None

    def __call__(self, samples: np.ndarray, timestamps: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Any new markers, each stamped with the time that the engine gives its sample."""
        if self._counter is not None:
            self._count(samples[:, self._counter])
        if self._smooth is None:
            return None
        times = self._smooth(timestamps)
        markers, at = self._line(self._decode(samples[:, self._trigger]))
        return (markers, times[at]) if len(at) else None


class VendorMarkers:
    """Makes a vendor's marker stream give one marker per trigger. ``0``, the end of one, goes unless kept."""

    def __init__(self, sender: Sender, *, keeps_zero: bool) -> None:
        self._resends, self._keeps_zero = sender.resends, keeps_zero
        self._last = ("", -np.inf)

    def __call__(self, markers: np.ndarray, timestamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        markers, keep = markers.copy(), []
        for at, time in enumerate(timestamps.tolist()):
            code = marker_key(markers[at, 0])
            held = self._resends and code == self._last[0] and abs(time - self._last[1]) < _RESEND_SECONDS
            keep.append(not held and (self._keeps_zero or code != "0"))
            self._last = (code, time)
            if code == "250000" and not self._keeps_zero:
                markers[at, 0] = "1"
        return markers[keep], timestamps[keep]
