"""What the ActiveTwo's status word says besides its trigger inputs, by whichever route it comes."""

import numpy as np

from drivers.core.base import Reporter

CMS_IN_RANGE = 1 << 20
BATTERY_LOW = 1 << 22
MK2 = 1 << 23
_FIXED = 1 << 17 | 1 << 18 | 1 << 19 | 1 << 21 | MK2  # the speed mode and the model
_REPEAT_SECONDS = 0.25  # a lasting fault breaks the signal this often, so that no window is ever whole


def speed_mode(word: int) -> int:
    return (word >> 17 & 7) | (word >> 21 & 1) << 3


class StatusWatch:
    def __init__(self, driver: Reporter, sfreq: float) -> None:
        self._driver, self._sfreq = driver, sfreq
        self._n_seen = 0
        self._reported: dict[str, int] = {}  # at which sample
        self._fixed: int | None = None
        self._has_upper_bits = False

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Report on the next status ``values`` (n_samples,). Give their trigger inputs, NaN if they are no status."""
        words = np.nan_to_num(values, posinf=0, neginf=0).clip(-(2**31), 2**31).astype(np.int64) & 0xFFFFFF
        if not len(words):
            return words
        self._n_seen += len(words)
        fixed = words & _FIXED
        before, self._fixed = fixed[0] if self._fixed is None else self._fixed, int(fixed[-1])
        if (fixed != before).any():
            self._tell(
                "status",
                "BioSemi's status bits keep changing, so the last channel is not its status: nothing is decoded and "
                "triggers are ignored. Check channels=... against ActiView, or add status=0 if none is sent.",
                _REPEAT_SECONDS,
            )
        if self._n_seen - self._reported.get("status", -np.inf) < self._sfreq:
            return np.full(len(words), np.nan)
        # That the upper bits arrive over TCP is unconfirmed: all zero does not prove that CMS is out of range.
        self._has_upper_bits = self._has_upper_bits or bool((words >> 17).any())
        if self._has_upper_bits and not (words & CMS_IN_RANGE).all():
            self._tell("cms", "BioSemi's CMS is out of range: nothing is decoded. Check CMS and DRL.", _REPEAT_SECONDS)
        if (words & BATTERY_LOW).any():
            self._tell("battery", "BioSemi's battery is low. Change it at the next break.", 300.0)
        return words & 0xFFFF

    def _tell(self, event: str, message: str, every: float) -> None:
        if self._n_seen - self._reported.get(event, -np.inf) >= every * self._sfreq:
            self._reported[event] = self._n_seen
            self._driver.report(event, message, breaks=event != "battery")
