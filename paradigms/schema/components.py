"""What a routine can show, play and ask. docs/session-files.md describes each key."""

import re
import string
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, Field

from paradigms.schema.base import DesignError, Table, choose, fold

LONGEST_SECONDS = 24 * 3600.0
# Those with a hue are from Okabe and Ito's palette, which all common kinds of colour vision tell apart.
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
    """Lasts from ``start`` seconds into its routine for ``seconds``, or else to the end."""

    _template: ClassVar[bool] = True

    type: str
    start: float = Field(default=0.0, ge=0, le=LONGEST_SECONDS)
    seconds: float | None = Field(default=None, gt=0, le=LONGEST_SECONDS)
    marker: Marker | None = None


class Visual(Component):
    """``y`` and ``size`` are fractions of the screen's height; ``y`` runs upwards from the middle."""

    place: Place = "centre"
    y: float = Field(default=0.0, ge=-0.5, le=0.5)


class Shape(Visual):
    colour: Colour = COLOURS["white"]
    size: float = Field(default=0.12, gt=0, le=1)


class Fixation(Shape):
    type: Literal["fixation"] = "fixation"


class Square(Shape):
    type: Literal["square"] = "square"
    size: float = Field(default=0.25, gt=0, le=4)


class Arrow(Shape):
    type: Literal["arrow"] = "arrow"
    direction: Literal["left", "right", "up", "down"]
    size: float = Field(default=0.22, gt=0, le=1)


class Text(Shape):
    type: Literal["text"] = "text"
    text: str = Field(max_length=5000)
    size: float = Field(default=0.055, gt=0, le=1)


class Picture(Visual):
    file: str = Field(min_length=1)
    size: float = Field(default=0.6, gt=0, le=1)


class Image(Picture):
    type: Literal["image"] = "image"


class Video(Picture):
    type: Literal["video"] = "video"
    volume: float = Field(default=1.0, ge=0, le=1)


class Audio(Component):
    """With ``every``, it starts again at that interval, ``times`` times or to the end of the routine."""

    place: Place = "centre"
    volume: float = Field(default=1.0, ge=0, le=1)
    every: float | None = Field(default=None, ge=0.05, le=LONGEST_SECONDS)
    times: int | None = Field(default=None, ge=1, le=100_000)


class Tone(Audio):
    type: Literal["tone"] = "tone"
    frequency: float = Field(default=1000.0, ge=20, le=20_000)
    seconds: float = Field(default=0.2, ge=0.01, le=600)
    ramp: float = Field(default=0.005, ge=0, le=600)


class Clicks(Audio):
    type: Literal["clicks"] = "clicks"
    rate: float = Field(default=40.0, ge=0.1, le=400)
    seconds: float = Field(default=0.5, ge=0.01, le=600)


class Sound(Audio):
    type: Literal["sound"] = "sound"
    file: str = Field(min_length=1)


class Speech(Audio):
    type: Literal["speech"] = "speech"
    text: str = Field(min_length=1, max_length=5000)
    pitch: float = Field(default=1.0, ge=0.5, le=2)


class Response(Component):
    """Several in one routine are asked in turn. The routine ``ends`` once the last is answered."""

    name: str | None = None
    ends: bool = True


class Keys(Response):
    type: Literal["keys"] = "keys"
    keys: tuple[Key, ...] = Field(default=("space",), min_length=1)
    correct: Key | None = None


class Choice(Response):
    """Answered with the keys from 1 up."""

    type: Literal["choice"] = "choice"
    text: str = Field(default="", max_length=500)
    options: tuple[str, ...] = Field(min_length=2, max_length=9)
    pictures: bool = False
    correct: str | None = None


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
    """What the decoder makes of this trial so far. Left out of loops without feedback."""

    type: Literal["feedback"] = "feedback"
    style: Literal["bar", "cursor", "sound"] = "bar"
    y: float = Field(default=-0.26, ge=-0.5, le=0.5)


class Outcome(Visual):
    """Whether the decoder's final label was the cued one. Left out of loops without feedback."""

    type: Literal["outcome"] = "outcome"
    style: Literal["text", "sound"] = "text"
    hit: str = "Correct"
    miss: str = "Not this time"
    undecided: str = "No clear signal"
    y: float = Field(default=-0.14, ge=-0.5, le=0.5)


_ALL: tuple[type[Component], ...] = (
    Fixation, Text, Arrow, Square, Image, Video, Tone, Clicks, Sound, Speech,
    Keys, Choice, Talkers, Question, Feedback, Outcome,
)  # fmt: skip
_TYPES = {kind.model_fields["type"].default: kind for kind in _ALL}


def read_component(data: Any) -> Component:
    if isinstance(data, Component):
        return data
    if not isinstance(data, Mapping):
        raise DesignError(f'a component is a table such as {{ type = "fixation" }}, got {str(data)[:60]!r}.')
    words = [value for key, value in data.items() if fold(str(key)) == "type"]
    if not words:
        known = {name for kind in _ALL for name in kind.model_fields}
        for key in data:
            choose(key, sorted(known), "key")
        raise DesignError(f"'type' is missing. Choose from: {', '.join(_TYPES)}.")
    return _TYPES[choose(words[0], _TYPES, "type")].model_validate(data)


def is_seen(component: Component) -> bool:
    if isinstance(component, Feedback | Outcome):
        return component.style != "sound"
    return isinstance(component, Visual | Choice)


def is_heard(component: Component) -> bool:
    if isinstance(component, Feedback | Outcome):
        return component.style == "sound"
    return isinstance(component, Audio | Video) and component.volume > 0


def keys_of(response: Keys | Choice) -> dict[str, str]:
    """The answer that each key stands for."""
    if isinstance(response, Keys):
        return {key: key for key in response.keys}
    return {str(number): option for number, option in enumerate(response.options, 1)}
