"""From the decoder's probabilities to what the participant sees or hears."""

import math
import re
from collections.abc import Sequence

from paradigms.run.ports import FeedbackState
from paradigms.schema.components import Component, Feedback, Outcome, Tone

PIP_SECONDS = 0.25  # between two tones of sound feedback
_SEMITONES = 12  # in the octave that those tones span
_PIPS = [
    Tone(frequency=round(330 * 2 ** (semitone / _SEMITONES)), seconds=0.12, ramp=0.01, volume=0.6)
    for semitone in range(_SEMITONES + 1)
]
_OUTCOME_TONES = {
    "hit": Tone(frequency=1320, seconds=0.4, ramp=0.01),
    "miss": Tone(frequency=165, seconds=0.4, ramp=0.01),
    "undecided": Tone(frequency=466, seconds=0.06, ramp=0.01, volume=0.4),
}


def _side_of(class_name: str) -> int:
    """-1 for a class whose name says "left", 1 for "right", and 0 for neither or both."""
    words = re.findall("[a-z]+", class_name.lower())
    side = 0
    if "left" in words:
        side -= 1
    if "right" in words:
        side += 1
    return side


def left_to_right(classes: Sequence[str]) -> list[str]:
    """The classes from left to right on the screen: as they are listed, unless their names say left or right."""
    return sorted(classes, key=_side_of)


def targets(classes: Sequence[str]) -> dict[str, tuple[float, float]]:
    """The cursor's target (x, y) for each class: evenly around a unit circle, clockwise from the left. y is upwards."""
    spacing = 2 * math.pi / len(classes)
    first_angle = math.pi / 2 + spacing * (len(classes) - 1) / 2
    points = {}
    for index, name in enumerate(left_to_right(classes)):
        angle = first_angle - index * spacing
        points[name] = (math.cos(angle), math.sin(angle))
    return points


def position(state: FeedbackState) -> tuple[float, float]:
    """The cursor's position (x, y): the mean of the targets, weighted by their probabilities."""
    points = targets(list(state.probabilities))
    x = sum(probability * points[name][0] for name, probability in state.probabilities.items())
    y = sum(probability * points[name][1] for name, probability in state.probabilities.items())
    return x, y


def tone_for(component: Component, state: FeedbackState | None) -> Tone | None:
    """The tone that sound feedback plays in ``state``, or None for silence.

    An outcome has one tone each for a hit, a miss and no decision. Running feedback is a pip that climbs an octave as
    the cued class becomes certain, and is silent while the decoder abstains.
    """
    if state is None:
        return None
    if isinstance(component, Outcome):
        return _OUTCOME_TONES.get(state.outcome or "")
    if state.label is None:
        return None
    return _PIPS[round(_SEMITONES * state.probabilities[state.cue])]


def tones_of(component: Feedback | Outcome) -> list[Tone]:
    """Every tone that a component may play, so that they can be rendered before the session."""
    return list(_OUTCOME_TONES.values()) if isinstance(component, Outcome) else _PIPS
