"""Synthesis of tones and click trains, the placing of a sound to the left or right, and how long speech takes."""

import unicodedata

import numpy as np

from paradigms.schema.components import Clicks, Place, Tone

FADE_SECONDS = 0.005  # over which a sound ends, so that it does not click
EVOKED_SECONDS = 0.5  # after a prompt's end, by which the waves that it evokes are over
HEARING_SECONDS = 2.0  # likewise, by which the rhythms have recovered from merely hearing it
_LETTER_SECONDS = 0.07
_LETTERS_PER_DIGIT = 6
_LETTERS_PER_SYLLABLE = 4  # for a character of Chinese, Japanese or Korean
_CLICK_SECONDS = 0.001
_HEAD_RADIUS_METRES = 0.0875
_SPEED_OF_SOUND = 343  # m/s


def spoken_seconds(text: str) -> float:
    """An estimate of the seconds that a speech engine takes to say ``text``."""
    n_letters = 0
    for character in text:
        if character.isdigit():
            n_letters += _LETTERS_PER_DIGIT
        elif unicodedata.east_asian_width(character) == "W":
            n_letters += _LETTERS_PER_SYLLABLE
        else:
            n_letters += 1
    return 0.1 + _LETTER_SECONDS * n_letters


def tone(component: Tone, sfreq: float) -> np.ndarray:
    """The samples (n_samples,) of a sine that rises linearly over its ``ramp``, and fades out at its end."""
    times = np.arange(round(component.seconds * sfreq)) / sfreq
    envelope = np.minimum(times / component.ramp, 1) if component.ramp else 1.0
    return fade_out(envelope * np.sin(2 * np.pi * component.frequency * times), sfreq)


def clicks(component: Clicks, sfreq: float) -> np.ndarray:
    """The samples (n_samples,) of a click train: the same 1 ms of white noise, repeated at its ``rate``."""
    burst = np.random.default_rng(0).uniform(-1, 1, round(_CLICK_SECONDS * sfreq))
    train = np.zeros(round(component.seconds * sfreq))
    onsets = np.arange(0, component.seconds - 1e-9, 1 / component.rate)
    for start in np.round(onsets * sfreq).astype(int):
        train[start : start + len(burst)] = burst[: len(train) - start]
    return train


def fade_out(samples: np.ndarray, sfreq: float) -> np.ndarray:
    """A copy of ``samples`` (n_samples, ...) whose last 5 ms fall linearly to silence."""
    faded = samples.copy()
    n_fading = min(round(FADE_SECONDS * sfreq), len(samples))
    tail = faded[len(faded) - n_fading :].T  # a view, with time as its last axis
    tail *= np.linspace(1, 0, n_fading)
    return faded


def to_stereo(samples: np.ndarray, place: Place, angle: float, sfreq: float) -> np.ndarray:
    """Stereo (n_samples, 2) from ``samples`` (n_samples, 1 or 2), heard ``angle`` degrees to the side of ``place``.

    The far ear gets the sound later, by Woodworth's formula for the interaural time difference, and more softly. At
    90 degrees it gets nothing.
    """
    if place == "centre":
        return np.broadcast_to(samples, (len(samples), 2)).copy()
    mono = samples.mean(axis=1)
    radians = np.radians(angle)
    n_delayed = round(_HEAD_RADIUS_METRES / _SPEED_OF_SOUND * (radians + np.sin(radians)) * sfreq)
    far_gain = np.tan((np.pi / 2 - radians) / 2)
    near = np.pad(mono, (0, n_delayed))
    far = np.pad(mono, (n_delayed, 0)) * far_gain
    return np.column_stack((near, far) if place == "left" else (far, near))
