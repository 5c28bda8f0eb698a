"""A session as a list of steps, each with what is shown and the marker that records it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

OUTCOME_WORDS = {None: "", "hit": "Correct", "miss": "Not this time", "undecided": "No clear signal"}


@dataclass(frozen=True, kw_only=True)
class Scene:
    """What is on the participant's screen."""

    picture: Literal["none", "cross", "left", "right"] = "none"
    text: str = ""
    status: str = ""  # small print: the phase and the trial
    progress: float | None = None  # from 0 to 1, of work that the person only waits for
    bar: bool = False  # whether the feedback bar's track is shown
    lean: float | None = None  # -1 (surely left) to 1 (surely right); None while the decoder abstains
    outcome: Literal["hit", "miss", "undecided"] | None = None


@dataclass(frozen=True, kw_only=True)
class Step:
    marker: str
    seconds: float
    scene: Scene
    feedback: Literal["none", "bar", "outcome"] = "none"


def balanced_order(classes: tuple[str, ...], n_trials: int, most_repeats: int, rng: np.random.Generator) -> list[str]:
    """Classes in random order, equally often, and none more than ``most_repeats`` times in a row."""
    order: list[str] = []
    while len(order) < n_trials:
        # Ten of each at a time: a whole long session would almost never be drawn without a long run.
        size = min(n_trials - len(order), 10 * len(classes))
        block = [classes[at] for at in rng.permutation(np.resize(rng.permutation(len(classes)), size))]
        joined = order[-most_repeats:] + block
        if all(len(set(joined[at - most_repeats : at + 1])) > 1 for at in range(most_repeats, len(joined))):
            order += block
    return order


def schedule(steps: Iterable[Step]) -> Iterator[tuple[float, Step]]:
    """Each step with its onset in seconds from the start."""
    onset = 0.0
    for step in steps:
        yield onset, step
        onset += step.seconds
