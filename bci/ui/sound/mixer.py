"""Placing sounds in an output stream, each on the sample that leaves the device at its time."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paradigms.sounds import fade_out


@dataclass
class _Voice:
    ticket: int
    samples: np.ndarray  # (n_samples, 2)
    at: float
    position: int | None = None  # None until it has begun


class Mixer:
    """``fill`` is for the device's thread, and the rest for one other. ``begun`` gets a ticket and its true start."""

    def __init__(self, sfreq: float, begun: Callable[[int, float], None]) -> None:
        self._sfreq, self._begun = sfreq, begun
        self._orders: deque[_Voice | None] = deque()
        self._voices: list[_Voice] = []

    def play(self, ticket: int, samples: np.ndarray, at: float, until: float) -> None:
        if math.isfinite(until) and (size := max(round((until - at) * self._sfreq), 0)) < len(samples):
            samples = fade_out(samples[:size], self._sfreq)
        self._orders.append(_Voice(ticket, samples, at))

    def hush(self) -> None:
        self._orders.append(None)

    def fill(self, out: np.ndarray, time: float) -> None:
        """Write the block ``out`` (n_samples, 1 or 2), whose first sample will be heard at ``time``."""
        while self._orders:
            if voice := self._orders.popleft():
                self._voices.append(voice)
            else:
                tail = round(0.005 * self._sfreq)
                self._voices = [
                    _Voice(v.ticket, fade_out(v.samples[v.position : v.position + tail], self._sfreq), v.at, 0)
                    for v in self._voices
                    if v.position is not None
                ]
        out[:] = 0
        for voice in self._voices:
            first = 0
            if voice.position is None:
                if (first := max(round((voice.at - time) * self._sfreq), 0)) >= len(out):
                    continue
                voice.position = 0
                self._begun(voice.ticket, time + first / self._sfreq)
            part = voice.samples[voice.position : voice.position + len(out) - first]
            out[first : first + len(part)] += part if out.shape[1] == 2 else part.mean(axis=1, keepdims=True)
            voice.position += len(part)
        self._voices = [v for v in self._voices if v.position is None or v.position < len(v.samples)]
        np.clip(out, -1, 1, out=out)
