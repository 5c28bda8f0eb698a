"""From the decoder's probabilities to what the participant sees or hears."""

import math
import re
from collections.abc import Sequence

from paradigms.run.ports import FeedbackState
from paradigms.schema.components import Component, Feedback, Outcome, Tone

PIP_SECONDS = 0.25  # between two tones of sound feedback
_PIPS = [Tone(frequency=round(330 * 2 ** (step / 12)), seconds=0.12, ramp=0.01, volume=0.6) for step in range(13)]
_OUTCOMES = {
    "hit": Tone(frequency=1320, seconds=0.4, ramp=0.01),
    "miss": Tone(frequency=165, seconds=0.4, ramp=0.01),
    "undecided": Tone(frequency=466, seconds=0.06, ramp=0.01, volume=0.4),
}


def arranged(classes: Sequence[str]) -> list[str]:
    """From left to right: as they are listed, unless their names say where they belong."""
    words = {name: re.findall("[a-z]+", name.lower()) for name in classes}
    return sorted(classes, key=lambda name: ("right" in words[name]) - ("left" in words[name]))


def targets(classes: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Where each class pulls the cursor: evenly around a unit circle, clockwise from the left. y runs upwards."""
    turn = 2 * math.pi / len(classes)
    first = math.pi / 2 + turn * (len(classes) - 1) / 2
    return {
        name: (math.cos(first - at * turn), math.sin(first - at * turn)) for at, name in enumerate(arranged(classes))
    }


def position(news: FeedbackState) -> tuple[float, float]:
    """The targets' mean, weighted by their probabilities."""
    places = targets(list(news.probabilities))
    x, y = (sum(p * places[name][axis] for name, p in news.probabilities.items()) for axis in (0, 1))
    return x, y


def tone_for(part: Component, news: FeedbackState | None) -> Tone | None:
    """A pip that climbs an octave as the cued class becomes certain, or the outcome. An abstention is silent."""
    if news is None:
        return None
    if isinstance(part, Outcome):
        return _OUTCOMES.get(news.outcome or "")
    return None if news.label is None else _PIPS[round(12 * news.probabilities[news.cue])]


def tones_of(part: Feedback | Outcome) -> list[Tone]:
    return list(_OUTCOMES.values()) if isinstance(part, Outcome) else _PIPS
