"""Mixing sounds into an output stream, so that each begins on the sample that is heard at its time."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paradigms.sounds import FADE_SECONDS, fade_out


@dataclass
class _Sound:
    """A sound that is playing, or waiting for its time."""

    ticket: int
    samples: np.ndarray  # (n_samples, 2)
    start: float  # when it should be heard
    position: int | None = None  # the next sample to play; None until it has begun

    @property
    def is_over(self) -> bool:
        return self.position is not None and self.position >= len(self.samples)


class Mixer:
    """Adds scheduled sounds into the blocks that a sound device asks for.

    ``fill`` is for the device's thread, and the other methods are for one other thread. When a sound begins, ``begun``
    is called with its ticket and the time at which its first sample will be heard.
    """

    def __init__(self, sfreq: float, begun: Callable[[int, float], None]) -> None:
        self._sfreq = sfreq
        self._begun = begun
        self._requests: deque[_Sound | None] = deque()  # for the device's thread; None asks for silence
        self._sounds: list[_Sound] = []

    def play(self, ticket: int, samples: np.ndarray, start: float, until: float) -> None:
        """Schedule ``samples`` (n_samples, 2) for the time ``start``. If they outlast ``until``, they fade there."""
        if math.isfinite(until):
            n_allowed = max(round((until - start) * self._sfreq), 0)
            if n_allowed < len(samples):
                samples = fade_out(samples[:n_allowed], self._sfreq)
        self._requests.append(_Sound(ticket, samples, start))

    def hush(self) -> None:
        """Fade out every sound that is playing, and drop those that have not begun."""
        self._requests.append(None)

    def fill(self, out: np.ndarray, time: float) -> None:
        """Write the block ``out`` (n_samples, 1 or 2), whose first sample will be heard at ``time``."""
        while self._requests:
            request = self._requests.popleft()
            if request is None:
                self._fade_all()
            else:
                self._sounds.append(request)
        out[:] = 0
        for sound in self._sounds:
            self._mix(sound, out, time)
        self._sounds = [sound for sound in self._sounds if not sound.is_over]
        np.clip(out, -1, 1, out=out)

    def _fade_all(self) -> None:
        n_fading = round(FADE_SECONDS * self._sfreq)
        fading = []
        for sound in self._sounds:
            if sound.position is not None:
                tail = fade_out(sound.samples[sound.position : sound.position + n_fading], self._sfreq)
                fading.append(_Sound(sound.ticket, tail, sound.start, position=0))
        self._sounds = fading

    def _mix(self, sound: _Sound, out: np.ndarray, time: float) -> None:
        """Add the part of ``sound`` that falls in the block. One that is late begins at once, from its start."""
        offset = 0
        if sound.position is None:
            offset = max(round((sound.start - time) * self._sfreq), 0)
            if offset >= len(out):
                return
            sound.position = 0
            self._begun(sound.ticket, time + offset / self._sfreq)
        samples = sound.samples[sound.position : sound.position + len(out) - offset]
        if out.shape[1] != 2:
            samples = samples.mean(axis=1, keepdims=True)
        out[offset : offset + len(samples)] += samples
        sound.position += len(samples)
