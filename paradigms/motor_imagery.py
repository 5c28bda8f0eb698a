"""Left against right hand imagery, with trials long enough for the blood to respond and recover."""

import numpy as np

from paradigms.timeline import Scene, Step, balanced_order

CLASSES = ("left", "right")
LEAD_IN_SECONDS = 10.0  # with the fixation, fills the fNIRS window and baseline before the first cue
FIXATION_SECONDS = 2.0
IMAGERY_SECONDS = 10.0
REST_SECONDS = (8.0, 10.0)  # drawn evenly, so that trials cannot lock to the 10 s waves of blood pressure
_MOST_REPEATS = 3


def block(n_trials: int, rng: np.random.Generator, *, feedback: bool) -> list[Step]:
    """A calibration block, or one with feedback. The markers ``left`` and ``right`` start the imagery."""
    phase = "feedback" if feedback else "calibration"
    text = "When an arrow appears, imagine squeezing that hand.\nKeep still."
    steps = [Step(marker=phase, seconds=LEAD_IN_SECONDS, scene=Scene(text=text, status=phase.title()))]
    for number, hand in enumerate(balanced_order(CLASSES, n_trials, _MOST_REPEATS, rng), 1):
        status = f"{phase.title()}: trial {number} of {n_trials}"
        cue = Scene(
            picture="left" if hand == "left" else "right",
            text=f"Imagine your {hand} hand",
            status=status,
            bar=feedback,
        )
        steps += [
            Step(marker="fixation", seconds=FIXATION_SECONDS, scene=Scene(picture="cross", status=status)),
            Step(marker=hand, seconds=IMAGERY_SECONDS, scene=cue, feedback="bar" if feedback else "none"),
            Step(
                marker="rest",
                seconds=rng.uniform(*REST_SECONDS),
                scene=Scene(text="Rest", status=status),
                feedback="outcome" if feedback else "none",
            ),
        ]
    return steps
