"""Tones, click trains, and where a sound seems to come from."""

import numpy as np

from paradigms.schema.components import Clicks, Place, Tone

_CLICK_SECONDS = 0.001
_FADE_SECONDS = 0.005
_HEAD_SECONDS = 0.0875 / 343  # a head's radius over the speed of sound


def tone(part: Tone, sfreq: float) -> np.ndarray:
    """(n_samples,): a sine that rises linearly over ``ramp``, and falls within 5 ms so that it does not click."""
    times = np.arange(round(part.seconds * sfreq)) / sfreq
    envelope = np.minimum(times / part.ramp, 1) if part.ramp else 1.0
    return fade_out(envelope * np.sin(2 * np.pi * part.frequency * times), sfreq)


def clicks(part: Clicks, sfreq: float) -> np.ndarray:
    """(n_samples,): one burst of 1 ms of white noise, repeated at ``rate``."""
    burst = np.random.default_rng(0).uniform(-1, 1, round(_CLICK_SECONDS * sfreq))
    train = np.zeros(round(part.seconds * sfreq))
    for start in np.round(np.arange(0, part.seconds - 1e-9, 1 / part.rate) * sfreq).astype(int):
        train[start : start + len(burst)] = burst[: len(train) - start]
    return train


def fade_out(samples: np.ndarray, sfreq: float) -> np.ndarray:
    """A copy of ``samples`` (n_samples, ...) that ends in silence."""
    faded, size = samples.copy(), min(round(_FADE_SECONDS * sfreq), len(samples))
    faded[len(faded) - size :].T[...] *= np.linspace(1, 0, size)
    return faded


def placed(samples: np.ndarray, place: Place, angle: float, sfreq: float) -> np.ndarray:
    """Stereo (n_samples, 2) from ``samples`` (n_samples, 1 or 2), ``angle`` degrees to the side.

    At 90 the far ear gets nothing. Below that it gets less, and later by Woodworth's formula.
    """
    if place == "centre":
        return np.broadcast_to(samples, (len(samples), 2)).copy()
    mono, radians = samples.mean(axis=1), np.radians(angle)
    delay = round(_HEAD_SECONDS * (radians + np.sin(radians)) * sfreq)
    near, far = np.pad(mono, (0, delay)), np.pad(mono, (delay, 0)) * np.tan((np.pi / 2 - radians) / 2)
    return np.column_stack((near, far) if place == "left" else (far, near))
