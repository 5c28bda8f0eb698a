"""The messages to and from the process that holds the sound device."""

from dataclasses import dataclass

from bci.ui.process import Reply
from bci.ui.sound.rendering import SoundSettings
from paradigms.loudness import Measure
from paradigms.schema.components import Audio, Video


@dataclass(frozen=True)
class SoundSetup:
    """The first message to the process: the session's table [sound], and the sounds to render."""

    voicing: SoundSettings
    sounds: tuple[Audio | Video, ...]


@dataclass(frozen=True, kw_only=True)
class SoundReady(Reply):
    """The reply to the setup."""

    name: str  # of the device
    ahead: float  # the longest time, in seconds, by which the device asks for a sample before it is heard
    is_stereo: bool
    measures: tuple[Measure, ...]  # of each sound of the setup


@dataclass(frozen=True)
class PlaySound:
    """Start ``sound`` at the time ``due``, confirm that with ``ticket``, and cut it off at ``until``."""

    ticket: int
    sound: Audio | Video
    due: float
    until: float


@dataclass(frozen=True)
class Hush:
    """End every sound, and drop those that have not begun."""


@dataclass(frozen=True)
class Underrun:
    """The device ran out of samples."""

    time: float


ToSound = PlaySound | Hush
