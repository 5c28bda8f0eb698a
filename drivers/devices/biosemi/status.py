"""Decoding the ActiveTwo's 24-bit status word, by whichever route it comes."""

import numpy as np

from drivers.core.base import Reporter

WORD_MASK = 0xFFFFFF
TRIGGER_BITS = 0xFFFF
CMS_IN_RANGE = 1 << 20
BATTERY_LOW = 1 << 22
MK2 = 1 << 23
_CONSTANT_BITS = 1 << 17 | 1 << 18 | 1 << 19 | 1 << 21 | MK2  # the speed mode and the model
_FAULT_REPEAT_SECONDS = 0.25  # a lasting fault breaks the signal this often, so that no window is ever complete
_BATTERY_REPEAT_SECONDS = 300.0


def speed_mode(word: int) -> int:
    """Read the speed mode from a status word: bits 17 to 19, with bit 21 above them."""
    return (word >> 17 & 7) | (word >> 21 & 1) << 3


class StatusWatch:
    """Extracts the trigger inputs from status words, and reports the faults that they show through ``driver``.

    The faults are CMS out of range, a low battery, and a channel that is not the status at all.
    """

    def __init__(self, driver: Reporter, sfreq: float) -> None:
        self._driver = driver
        self._sfreq = sfreq
        self._n_samples = 0
        self._last_reported: dict[str, int] = {}  # per event, the number of samples up to its last report
        self._constant_bits: int | None = None
        self._has_upper_bits = False

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return the trigger inputs in the next status ``values`` (n_samples,), or NaN if they are no status."""
        words = np.nan_to_num(values, posinf=0, neginf=0).clip(-(2**31), 2**31).astype(np.int64) & WORD_MASK
        if not len(words):
            return words
        self._n_samples += len(words)
        self._check_constant_bits(words)
        if self._samples_since("status") < self._sfreq:  # those bits changed within the last second
            return np.full(len(words), np.nan)
        # That the upper bits arrive over TCP is unconfirmed: all zero does not prove that CMS is out of range.
        self._has_upper_bits = self._has_upper_bits or bool((words >> 17).any())
        if self._has_upper_bits and not (words & CMS_IN_RANGE).all():
            message = "BioSemi's CMS is out of range: nothing is decoded. Check CMS and DRL."
            self._report("cms", message, _FAULT_REPEAT_SECONDS, breaks=True)
        if (words & BATTERY_LOW).any():
            message = "BioSemi's battery is low. Change it at the next break."
            self._report("battery", message, _BATTERY_REPEAT_SECONDS, breaks=False)
        return words & TRIGGER_BITS

    def _check_constant_bits(self, words: np.ndarray) -> None:
        """Report a change in the bits that a real status word keeps constant."""
        bits = words & _CONSTANT_BITS
        expected = bits[0] if self._constant_bits is None else self._constant_bits
        self._constant_bits = int(bits[-1])
        if (bits != expected).any():
            self._report(
                "status",
                "BioSemi's status bits keep changing, so the last channel is not its status: nothing is decoded and "
                "triggers are ignored. Check channels=... against ActiView, or add status=0 if none is sent.",
                _FAULT_REPEAT_SECONDS,
                breaks=True,
            )

    def _samples_since(self, event: str) -> float:
        return self._n_samples - self._last_reported.get(event, -np.inf)

    def _report(self, event: str, message: str, repeat_seconds: float, *, breaks: bool) -> None:
        """Report the event, unless it was reported within the last ``repeat_seconds`` of signal."""
        if self._samples_since(event) >= repeat_seconds * self._sfreq:
            self._last_reported[event] = self._n_samples
            self._driver.report(event, message, breaks=breaks)
