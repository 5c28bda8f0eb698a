"""Reading what an LSL stream holds besides its signal: a trigger channel, a status word, a sample counter."""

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

_COUNTER_NAMES = ("counter", "frame", "sample_counter", "sample counter")
_GTEC_COUNTER_WRAP = 1_000_000
_GTEC_HIGH_LEVEL = "250000"  # what the one trigger line of hardware 2.0 reads when high
_BIOSEMI_LOWEST_RATE = 2048  # a slower stream has been resampled
_REPEAT_SECONDS = 0.3  # longer than any chunk of the old g.USBamp program


def _trigger_column(info: StreamInfo) -> int | None:
    return next((index for index, channel in enumerate(info.channels) if channel.type == "trigger"), None)


def _counter_column(info: StreamInfo) -> int | None:
    for index, channel in enumerate(info.channels):
        if channel.type == "misc" and channel.name.lower() in _COUNTER_NAMES:
            return index
    return None


class EmbeddedChannels:
    """Makes markers from a stream's trigger channel, and checks its counter channel for lost samples.

    It takes one stream's chunks in order, and reports through ``driver``. A counter is trusted only from a known
    ``sender``. ``mask`` has a bit for each trigger line that is wired.
    """

    def __init__(self, driver: Reporter, info: StreamInfo, sender: Sender | None, mask: int | None = None) -> None:
        is_sampled = info.sfreq > 0 and info.dtype != "object"
        self._trigger_column = _trigger_column(info) if is_sampled else None
        self._counter_column = _counter_column(info) if is_sampled and sender else None

        is_gtec = sender is not None and sender.device == "gusbamp"
        self._check_counter = SampleCounter(driver, info, _GTEC_COUNTER_WRAP if is_gtec else None)
        self._decode_levels: Callable[[np.ndarray], np.ndarray] = trigger_codes if is_gtec else np.asarray

        is_biosemi = self._trigger_column == 0 and info.channels[0].name == "Trig1"
        if is_biosemi and info.sfreq < _BIOSEMI_LOWEST_RATE:
            self._trigger_column = None
            driver.report(
                "resampled",
                f"'{info.name}' is resampled by BioSemi's LSL program, which spoils its triggers and status, so "
                "they are ignored. Untick its resampling.",
            )
        elif is_biosemi:
            self._decode_levels = StatusWatch(driver, info.sfreq)

        self._trigger_line = TriggerLine(mask, pulled_up=is_biosemi)
        self.has_triggers = self._trigger_column is not None
        self.reads_anything = self.has_triggers or self._counter_column is not None
        self._smooth = Smoother(info.kind, info.sfreq) if self.has_triggers else None

    def __call__(self, samples: np.ndarray, timestamps: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the markers in a chunk with their timestamps, or None if it has none.

        The timestamps are smoothed as the engine smooths the signal's, so each marker stays on its sample.
        """
        if self._counter_column is not None:
            self._check_counter(samples[:, self._counter_column])
        if self._smooth is None:
            return None
        smoothed = self._smooth(timestamps)
        markers, onsets = self._trigger_line(self._decode_levels(samples[:, self._trigger_column]))
        return (markers, smoothed[onsets]) if len(onsets) else None


class VendorMarkers:
    """Filters the marker stream of a vendor's program, so that it gives one marker per trigger.

    Repeats of a held code are dropped. Unless ``keeps_zero`` is set, so is the ``0`` that ends a code, and the high
    level of the old g.USBamp hardware becomes ``1``.
    """

    def __init__(self, sender: Sender, *, keeps_zero: bool) -> None:
        self._drops_repeats = sender.repeats_held_codes
        self._keeps_zero = keeps_zero
        self._last_code = ""
        self._last_time = -np.inf

    def __call__(self, markers: np.ndarray, timestamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return those of the ``markers`` (n_markers, 1) that are kept, and their timestamps."""
        markers = markers.copy()
        keep = np.ones(len(timestamps), bool)
        for index, timestamp in enumerate(timestamps.tolist()):
            code = marker_key(markers[index, 0])
            is_repeat = code == self._last_code and abs(timestamp - self._last_time) < _REPEAT_SECONDS
            self._last_code = code
            self._last_time = timestamp
            if is_repeat and self._drops_repeats:
                keep[index] = False
            if self._keeps_zero:
                continue
            if code == "0":
                keep[index] = False
            elif code == _GTEC_HIGH_LEVEL:
                markers[index, 0] = "1"
        return markers[keep], timestamps[keep]
