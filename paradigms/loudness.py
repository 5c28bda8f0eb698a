"""Measuring how long and how loud a sound is, and bringing prompts to one loudness."""

from typing import NamedTuple

import numpy as np

PROMPT_LOUDNESS_DB = -20.0  # of a matched prompt, before its own and the session's volume
_FRAME_SECONDS = 0.02
_ACTIVE_DB = 20.0  # below the loudest frame, down to which a frame counts for the loudness
_AUDIBLE_DB = 40.0  # likewise, for the length
_SILENT_DB = -80.0  # of full scale; a sound whose loudest frame is softer has no loudness


class Measure(NamedTuple):
    """A sound as it is heard."""

    seconds: float  # from its first sample to the end of what is audible
    loudness_db: float | None  # RMS of its active frames in the louder ear, in dB of full scale; None for silence
    is_estimate: bool = False  # whether it was guessed, and not measured on samples


def _power_ratio(decibels: float) -> float:
    return float(10 ** (decibels / 10))


def measure(samples: np.ndarray, sfreq: float) -> Measure:
    """The length and loudness of ``samples`` (n_samples, n_channels), taken in frames of 20 ms.

    Pauses do not lower the loudness, and a constant offset does not raise it.
    """
    frame_size = max(min(round(_FRAME_SECONDS * sfreq), len(samples)), 1)
    n_frames = len(samples) // frame_size
    frames = samples[: n_frames * frame_size].reshape(n_frames, frame_size, samples.shape[1])
    powers = frames.var(axis=1).max(axis=1)
    loudest = float(powers.max(initial=0.0))
    if loudest < _power_ratio(_SILENT_DB):
        return Measure(0.0, None)
    last_audible = int(np.flatnonzero(powers >= loudest / _power_ratio(_AUDIBLE_DB))[-1])
    n_heard = len(samples) if last_audible == n_frames - 1 else (last_audible + 1) * frame_size
    active = powers[powers >= loudest / _power_ratio(_ACTIVE_DB)]
    return Measure(n_heard / sfreq, float(10 * np.log10(active.mean())))


def matching_gain(samples: np.ndarray, sfreq: float, volume: float) -> float:
    """The factor that gives ``samples`` a prompt's loudness times ``volume``, or as much of it as does not clip."""
    loudness_db = measure(samples, sfreq).loudness_db
    if loudness_db is None:
        return volume
    wanted = volume * 10 ** ((PROMPT_LOUDNESS_DB - loudness_db) / 20)
    return float(min(wanted, 1 / np.abs(samples).max()))
