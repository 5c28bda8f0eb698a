"""Every sound of a session as samples, made before the first cue."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci.errors import InputError
from bci.ui.media import open_media
from bci.ui.sound.speech import speak
from paradigms import sounds
from paradigms.schema.components import Audio, Clicks, Sound, Speech, Tone, Video

MAX_SECONDS = 3600  # of different sounds in a session
_AUDIBLE = 0.01


class Voicing(NamedTuple):
    device: str | None
    volume: float
    angle: float
    voice: str | None


def read_sound(file: str, sfreq: float, longest: float) -> np.ndarray:
    """(n_samples, 2) of any file's first sound track, and nothing if it has none."""
    import av

    parts, total = [np.empty((0, 2), np.float32)], 0
    with open_media(file, "sound") as container:
        for track in container.streams.audio[:1]:
            is_mono = track.channels == 1  # the resampler would spread it at -3 dB
            resampler = av.AudioResampler("fltp", "mono" if is_mono else "stereo", round(sfreq))
            for frame in (frame for source in (container.decode(track), [None]) for frame in source):
                for block in resampler.resample(frame):
                    parts.append(np.repeat(block.to_ndarray().T, 1 + is_mono, axis=1))
                    total += block.samples
                if total > longest * sfreq:
                    raise InputError(f"With '{file}', the sounds last over {MAX_SECONDS} s, the limit. Shorten them.")
    return np.nan_to_num(np.concatenate(parts))


class Library:
    def __init__(self, voicing: Voicing, sfreq: float) -> None:
        self._voicing, self._sfreq = voicing, sfreq
        self._spoken: dict[str, np.ndarray] = {}
        self._made: dict[str, np.ndarray] = {}
        self._left = float(MAX_SECONDS)

    def __getitem__(self, part: Audio | Video) -> np.ndarray:
        """(n_samples, 2), at the volume and in the place that it is played."""
        own = {"seconds"} if isinstance(part, Tone | Clicks) else set()
        timing = {"start", "seconds", "marker", "every", "times"} - own
        if (key := part.model_dump_json(exclude=timing)) not in self._made:
            stereo = sounds.placed(self._source(part), part.place, self._voicing.angle, self._sfreq)
            self._made[key] = (stereo * (part.volume * self._voicing.volume)).astype(np.float32)
            self._left -= len(stereo) / self._sfreq
            if self._left < 0:
                raise InputError(f"The session's different sounds last over {MAX_SECONDS} s, the limit. Use fewer.")
        return self._made[key]

    def _source(self, part: Audio | Video) -> np.ndarray:
        if isinstance(part, Tone):
            if part.frequency >= self._sfreq / 2:
                raise InputError(f"The sound device runs at {self._sfreq:g} Hz and cannot play {part.frequency:g} Hz.")
            return sounds.tone(part, self._sfreq)[:, None]
        if isinstance(part, Clicks):
            return sounds.clicks(part, self._sfreq)[:, None]
        if isinstance(part, Speech):
            return self._speech(part)[:, None]
        assert isinstance(part, Sound | Video)
        samples = read_sound(part.file, self._sfreq, self._left)
        if isinstance(part, Sound) and not len(samples):
            raise InputError(f"'{part.file}' holds no sound. Choose another file.")
        return samples

    def _speech(self, part: Speech) -> np.ndarray:
        """Without the engine's leading silence, so that the marker is where the word begins."""
        if part.text not in self._spoken:
            with tempfile.TemporaryDirectory() as folder:
                wav = speak(part.text, self._voicing.voice, Path(folder))
                samples = read_sound(str(wav), self._sfreq, self._left)[:, 0]
            if not len(heard := np.flatnonzero(np.abs(samples) > _AUDIBLE)):
                raise InputError(f"The speech engine is silent for '{part.text[:40]}'. Check it, and sound.voice.")
            self._spoken[part.text] = samples[heard[0] : heard[-1] + 1]
        samples = self._spoken[part.text]
        return np.interp(np.arange(0, len(samples), part.pitch), np.arange(len(samples)), samples)
