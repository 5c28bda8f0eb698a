"""The length and loudness of sounds in a simulated session that plays none."""

import math

from bci.errors import InputError
from bci.ui.sound.rendering import Library, SoundSettings
from paradigms.loudness import PROMPT_LOUDNESS_DB, Measure
from paradigms.schema.components import Audio, Speech
from paradigms.sounds import spoken_seconds

_SFREQ = 44_100
_UNREAD_SECONDS = 0.5  # that a file is taken to last if it cannot be read


class Estimates:
    """The measures of sounds, by component. Files, tones and clicks are measured on their samples.

    Speech is estimated from its text even where there is an engine, so that a seed gives one session on any machine.
    """

    def __init__(self, voicing: SoundSettings) -> None:
        self._voicing = voicing
        self._measures: dict[Audio, Measure] = {}

    def __getitem__(self, sound: Audio) -> Measure:
        if sound not in self._measures:
            self._measures[sound] = self._measure(sound)
        return self._measures[sound]

    def _measure(self, sound: Audio) -> Measure:
        volume = sound.volume * self._voicing.volume
        if not volume:
            return Measure(0.0, None)
        if isinstance(sound, Speech):
            loudness_db = PROMPT_LOUDNESS_DB + 20 * math.log10(volume)
            return Measure(spoken_seconds(sound.text) / sound.pitch, loudness_db, is_estimate=True)
        try:
            return Library(self._voicing, _SFREQ).measure(sound)  # a library of its own, so that no samples are kept
        except (InputError, ImportError):
            return Measure(_UNREAD_SECONDS, None, is_estimate=True)
