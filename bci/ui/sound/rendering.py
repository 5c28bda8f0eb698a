"""Rendering every sound of a session to samples, before the first cue."""

import tempfile
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci.errors import InputError
from bci.ui.media import open_media
from bci.ui.sound.speech import speak
from paradigms import sounds
from paradigms.loudness import Measure, matching_gain, measure
from paradigms.schema.components import Audio, Clicks, Sound, Speech, Tone, Video

MAX_SECONDS = 3600  # of different sounds in a session
_AUDIBLE = 0.01  # of full scale; the speech engine's samples below it count as silence


class SoundSettings(NamedTuple):
    """The settings of a session's sound."""

    device: str | None
    volume: float  # scales every sound
    angle: float  # degrees to the side, of a sound that is placed left or right
    voice: str | None  # of the speech engine
    match_loudness: bool = False  # whether speech and sound files are all brought to one loudness


def read_sound(file: str, sfreq: float, max_seconds: float) -> np.ndarray:
    """Read a file's first sound track as stereo (n_samples, 2) at ``sfreq``. Without a track, there are no samples."""
    import av

    blocks = [np.empty((0, 2), np.float32)]
    n_samples = 0
    with open_media(file, "sound") as container:
        if not container.streams.audio:
            return blocks[0]
        track = container.streams.audio[0]
        is_mono = track.channels == 1  # it is doubled here, since the resampler would spread it at -3 dB
        resampler = av.AudioResampler("fltp", "mono" if is_mono else "stereo", round(sfreq))
        for frame in chain(container.decode(track), [None]):  # None flushes the resampler
            for resampled in resampler.resample(frame):
                block = resampled.to_ndarray().T
                blocks.append(np.repeat(block, 2 if is_mono else 1, axis=1))
                n_samples += resampled.samples
            if n_samples > max_seconds * sfreq:
                raise InputError(f"With '{file}', the sounds last over {MAX_SECONDS} s, the limit. Shorten them.")
    return np.nan_to_num(np.concatenate(blocks))


def _cache_key(component: Audio | Video) -> str:
    """A text that is the same for components that sound the same, whenever they are played."""
    timing = {"start", "marker", "every", "times"}
    if not isinstance(component, Tone | Clicks):  # these are synthesised to their length; the mixer cuts the others
        timing.add("seconds")
    return component.model_dump_json(exclude=timing)


class Library:
    """The samples of a session's sounds, by component. Each different sound is rendered once, at its first use."""

    def __init__(self, voicing: SoundSettings, sfreq: float) -> None:
        self._voicing = voicing
        self._sfreq = sfreq
        self._speech_by_text: dict[str, np.ndarray] = {}
        self._rendered: dict[str, np.ndarray] = {}
        self._measures: dict[str, Measure] = {}
        self._seconds_left = float(MAX_SECONDS)

    def __getitem__(self, component: Audio | Video) -> np.ndarray:
        """The component's samples (n_samples, 2), at its volume and in its place."""
        key = _cache_key(component)
        if key not in self._rendered:
            stereo = sounds.to_stereo(self._render(component), component.place, self._voicing.angle, self._sfreq)
            gain = component.volume * self._voicing.volume
            if self._voicing.match_loudness and isinstance(component, Speech | Sound):
                gain = matching_gain(stereo, self._sfreq, gain)
            self._rendered[key] = (stereo * gain).astype(np.float32)
            self._seconds_left -= len(stereo) / self._sfreq
            if self._seconds_left < 0:
                raise InputError(f"The session's different sounds last over {MAX_SECONDS} s, the limit. Use fewer.")
        return self._rendered[key]

    def measure(self, component: Audio | Video) -> Measure:
        """The length and loudness of the component's samples."""
        key = _cache_key(component)
        if key not in self._measures:
            self._measures[key] = measure(self[component], self._sfreq)
        return self._measures[key]

    def _render(self, component: Audio | Video) -> np.ndarray:
        """The component's samples (n_samples, 1 or 2), at full volume and not yet placed."""
        if isinstance(component, Tone):
            if component.frequency >= self._sfreq / 2:
                raise InputError(
                    f"The sound device runs at {self._sfreq:g} Hz and cannot play {component.frequency:g} Hz."
                )
            return sounds.tone(component, self._sfreq)[:, None]
        if isinstance(component, Clicks):
            return sounds.clicks(component, self._sfreq)[:, None]
        if isinstance(component, Speech):
            return self._render_speech(component)[:, None]
        assert isinstance(component, Sound | Video)
        samples = read_sound(component.file, self._sfreq, self._seconds_left)
        if isinstance(component, Sound) and not len(samples):
            raise InputError(f"'{component.file}' holds no sound. Choose another file.")
        return samples

    def _render_speech(self, speech: Speech) -> np.ndarray:
        """The spoken text (n_samples,). Its pitch is changed by playing it faster or slower."""
        if speech.text not in self._speech_by_text:
            self._speech_by_text[speech.text] = self._synthesise(speech.text)
        samples = self._speech_by_text[speech.text]
        return np.interp(np.arange(0, len(samples), speech.pitch), np.arange(len(samples)), samples)

    def _synthesise(self, text: str) -> np.ndarray:
        """The speech engine's samples without the silence around them, so that the marker is where the word begins."""
        with tempfile.TemporaryDirectory() as folder:
            wav = speak(text, self._voicing.voice, Path(folder))
            samples = read_sound(str(wav), self._sfreq, self._seconds_left)[:, 0]
        audible = np.flatnonzero(np.abs(samples) > _AUDIBLE)
        if not len(audible):
            raise InputError(f"The speech engine is silent for '{text[:40]}'. Check it, and sound.voice.")
        return samples[audible[0] : audible[-1] + 1]
