"""What a routine can show, play and ask. docs/session-files.md describes each key."""

import itertools
import re
import string
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, Field

from paradigms.schema.base import DesignError, Table, choose, fold

# The media through which a stimulus reaches the participant. A session has one output for each.
SCREEN = "screen"
SOUND = "sound"

LONGEST_SECONDS = 24 * 3600.0
# The colours with a hue are from Okabe and Ito's palette, which all common kinds of colour vision tell apart.
COLOURS = {
    "white": "#f2f2f2", "grey": "#808080", "black": "#000000", "green": "#009e73", "blue": "#56b4e9",
    "orange": "#e69f00", "yellow": "#f0e442", "red": "#d55e00", "purple": "#cc79a7",
}  # fmt: skip
KEY_NAMES = ("space", "enter", "left", "right", "up", "down", *string.ascii_lowercase, *string.digits)


def _colour(word: str) -> str:
    if re.fullmatch("#[0-9a-fA-F]{6}", word):
        return word.lower()
    return COLOURS[choose(word.lower().replace("gray", "grey"), COLOURS, "colour")]


def _key(word: str) -> str:
    return choose({"return": "enter", "spacebar": "space"}.get(fold(word), word), KEY_NAMES, "key")


def _marker(label: str) -> str:
    if not label.strip() or not label.isprintable() or len(label) > 200:
        raise DesignError(f"a marker is 1 to 200 printable characters, got {label[:60]!r}.")
    return " ".join(label.split())


Place = Literal["left", "centre", "right"]
Colour = Annotated[str, AfterValidator(_colour)]
Key = Annotated[str, AfterValidator(_key)]
Marker = Annotated[str, AfterValidator(_marker)]


class Component(Table):
    """One stimulus or response in a routine.

    It begins ``start`` seconds into the routine and lasts for ``seconds``, or else to the routine's end.
    """

    _template: ClassVar[bool] = True

    type: str
    start: float = Field(default=0.0, ge=0, le=LONGEST_SECONDS)
    seconds: float | None = Field(default=None, gt=0, le=LONGEST_SECONDS)
    marker: Marker | None = None

    @property
    def media(self) -> tuple[str, ...]:
        """The media that the component needs. Its marker gets the time of its onset in the first of them."""
        return ()

    def repetitions(self) -> Iterator[float]:
        """The seconds into the routine at which a played stimulus starts again. There may be no end to them."""
        return iter(())


class Visual(Component):
    """A component that is drawn on the screen.

    ``y`` and ``size`` are fractions of the screen's height, and ``y`` runs upwards from the middle.
    """

    place: Place = "centre"
    y: float = Field(default=0.0, ge=-0.5, le=0.5)

    @property
    def media(self) -> tuple[str, ...]:
        """The screen."""
        return (SCREEN,)


class Shape(Visual):
    """A visual component that is drawn in one colour."""

    colour: Colour = COLOURS["white"]
    size: float = Field(default=0.12, gt=0, le=1)


class Fixation(Shape):
    """A fixation cross."""

    type: Literal["fixation"] = "fixation"


class Square(Shape):
    """A filled square."""

    type: Literal["square"] = "square"
    size: float = Field(default=0.25, gt=0, le=4)


class Arrow(Shape):
    """An arrow that points in one of four directions."""

    type: Literal["arrow"] = "arrow"
    direction: Literal["left", "right", "up", "down"]
    size: float = Field(default=0.22, gt=0, le=1)


class Text(Shape):
    """Plain text, which is wrapped and fitted to the screen."""

    type: Literal["text"] = "text"
    text: str = Field(max_length=5000)
    size: float = Field(default=0.055, gt=0, le=1)


class Picture(Visual):
    """A visual component that is read from a file."""

    file: str = Field(min_length=1)
    size: float = Field(default=0.6, gt=0, le=1)


class Image(Picture):
    """A still picture."""

    type: Literal["image"] = "image"


class Video(Picture):
    """A video with its sound track."""

    type: Literal["video"] = "video"
    volume: float = Field(default=1.0, ge=0, le=1)

    @property
    def media(self) -> tuple[str, ...]:
        """The screen, and sound unless it is muted."""
        return (SCREEN, SOUND) if self.volume > 0 else (SCREEN,)


class Audio(Component):
    """A component that is played as sound.

    With ``every`` it is played at that interval, ``times`` times in all or until the routine ends.
    """

    place: Place = "centre"
    volume: float = Field(default=1.0, ge=0, le=1)
    every: float | None = Field(default=None, ge=0.05, le=LONGEST_SECONDS)
    times: int | None = Field(default=None, ge=1, le=100_000)

    @property
    def media(self) -> tuple[str, ...]:
        """Sound, unless it is muted."""
        return (SOUND,) if self.volume > 0 else ()

    def repetitions(self) -> Iterator[float]:
        """The seconds into the routine at which the sound starts again."""
        if self.every:
            for number in itertools.islice(itertools.count(), 1, self.times):
                yield self.start + number * self.every


class Tone(Audio):
    """A sine tone of ``frequency`` Hz, with a ramp of ``ramp`` seconds."""

    type: Literal["tone"] = "tone"
    frequency: float = Field(default=1000.0, ge=20, le=20_000)
    seconds: float = Field(default=0.2, ge=0.01, le=600)
    ramp: float = Field(default=0.005, ge=0, le=600)


class Clicks(Audio):
    """A train of ``rate`` clicks a second."""

    type: Literal["clicks"] = "clicks"
    rate: float = Field(default=40.0, ge=0.1, le=400)
    seconds: float = Field(default=0.5, ge=0.01, le=600)


class Sound(Audio):
    """A sound from a file."""

    type: Literal["sound"] = "sound"
    file: str = Field(min_length=1)


class Speech(Audio):
    """Text that the system's speech engine speaks."""

    type: Literal["speech"] = "speech"
    text: str = Field(min_length=1, max_length=5000)
    pitch: float = Field(default=1.0, ge=0.5, le=2)


class Response(Component):
    """A component that asks the participant for a key press.

    Several in one routine are asked in turn. With ``ends``, the routine ends once the last is answered.
    """

    name: str | None = None
    ends: bool = True


class Keys(Response):
    """A response by one of the given ``keys``."""

    type: Literal["keys"] = "keys"
    keys: tuple[Key, ...] = Field(default=("space",), min_length=1)
    correct: Key | None = None


class Choice(Response):
    """A choice among ``options`` on the screen, which is answered with the number keys from 1 up."""

    type: Literal["choice"] = "choice"
    text: str = Field(default="", max_length=500)
    options: tuple[str, ...] = Field(min_length=2, max_length=9)
    pictures: bool = False
    correct: str | None = None

    @property
    def media(self) -> tuple[str, ...]:
        """The screen."""
        return (SCREEN,)


class Talkers(Component):
    """One of the loop's clips at ``place``, and with ``maskers`` two others in the remaining places."""

    type: Literal["talkers"] = "talkers"
    place: Place = "centre"
    maskers: bool = False


class Question(Response):
    """A choice about the trial's target talker."""

    type: Literal["question"] = "question"
    about: Literal["face", "words"]
    text: str = Field(max_length=500)


class Feedback(Visual):
    """The decoder's running estimate for this trial. It is left out of loops without feedback."""

    type: Literal["feedback"] = "feedback"
    style: Literal["bar", "cursor", "sound"] = "bar"
    y: float = Field(default=-0.26, ge=-0.5, le=0.5)

    @property
    def media(self) -> tuple[str, ...]:
        """Sound or the screen, according to its style."""
        return (SOUND,) if self.style == "sound" else (SCREEN,)


class Outcome(Visual):
    """Whether the decoder's final label was the cued one. It is left out of loops without feedback."""

    type: Literal["outcome"] = "outcome"
    style: Literal["text", "sound"] = "text"
    hit: str = "Correct"
    miss: str = "Not this time"
    undecided: str = "No clear signal"
    y: float = Field(default=-0.14, ge=-0.5, le=0.5)

    @property
    def media(self) -> tuple[str, ...]:
        """Sound or the screen, according to its style."""
        return (SOUND,) if self.style == "sound" else (SCREEN,)


_ALL: tuple[type[Component], ...] = (
    Fixation, Text, Arrow, Square, Image, Video, Tone, Clicks, Sound, Speech,
    Keys, Choice, Talkers, Question, Feedback, Outcome,
)  # fmt: skip
_TYPES = {kind.model_fields["type"].default: kind for kind in _ALL}


def read_component(data: Any) -> Component:
    """The component that a table of a session file describes. One that was made in Python is returned as it is."""
    if isinstance(data, Component):
        return data
    if not isinstance(data, Mapping):
        raise DesignError(f'a component is a table such as {{ type = "fixation" }}, got {str(data)[:60]!r}.')
    type_names = [value for key, value in data.items() if fold(str(key)) == "type"]
    if not type_names:
        known_keys = {name for kind in _ALL for name in kind.model_fields}
        for key in data:
            choose(key, sorted(known_keys), "key")  # a misspelt "type" gets its suggestion here
        raise DesignError(f"'type' is missing. Choose from: {', '.join(_TYPES)}.")
    return _TYPES[choose(type_names[0], _TYPES, "type")].model_validate(data)


def keys_of(response: Keys | Choice) -> dict[str, str]:
    """The answer that each key stands for."""
    if isinstance(response, Keys):
        return {key: key for key in response.keys}
    return {str(number): option for number, option in enumerate(response.options, 1)}
