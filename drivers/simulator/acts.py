"""What each marker makes the simulated participant do."""

from dataclasses import dataclass, replace

Pair = tuple[float, float]  # the left hemisphere, then the right


@dataclass(frozen=True, kw_only=True)
class Activity:
    """The effect of one task on the EEG and on HbO.

    Strengths are relative to imagining one hand. ERD is event-related desynchronisation, a fall of a rhythm's
    amplitude, so a negative ERD is a rise.
    """

    max_seconds: float  # that it lasts, if no other marker ends it first
    hand_erd: Pair = (0, 0)  # of mu and beta over the hand areas
    foot_erd: float = 0  # of mu over the vertex
    alpha_erd: Pair = (0, 0)  # of occipital alpha
    steady_state: float = 0  # µV at 40 Hz
    gaze: tuple[float, float] = (0, 0)  # five eye movements, to the right and upwards
    blinks: bool = False  # five times
    drowsy: bool = False  # alpha waxes and wanes, and HbO dips after each rise
    hand_hbo: Pair = (0, 0)  # rise of HbO over the hand areas
    foot_hbo: float = 0
    frontal_hbo: Pair = (0, 0)  # towards the frontal eye fields
    temporal_hbo: Pair = (0, 0)

    @property
    def takes_effort(self) -> bool:
        """Whether this is a task of movement, imagery or attention, rather than listening, looking or resting."""
        return any((*self.hand_hbo, self.foot_hbo, *self.frontal_hbo))


def _hand(side: str, max_seconds: float, erd: float = 1, hbo: float = 1) -> Activity:
    """A task of the ``left`` or ``right`` hand.

    The contralateral hemisphere responds in full, and the ipsilateral one with 0.25 of the ERD and 0.3 of the HbO.
    """
    if side == "left":
        return Activity(max_seconds=max_seconds, hand_erd=(0.25 * erd, erd), hand_hbo=(0.3 * hbo, hbo))
    return Activity(max_seconds=max_seconds, hand_erd=(erd, 0.25 * erd), hand_hbo=(hbo, 0.3 * hbo))


ACTS = {
    "left": _hand("left", 10),
    "right": _hand("right", 10),
    "left-imagine": _hand("left", 15),
    "right-imagine": _hand("right", 15),
    "left-move": _hand("left", 15, erd=1.3, hbo=2),
    "right-move": _hand("right", 15, erd=1.3, hbo=2),
    "hand": _hand("right", 10),
    "toes": Activity(max_seconds=10, foot_erd=1, hand_erd=(-0.2, -0.2), foot_hbo=0.6),
    "cup": _hand("right", 10),
    # Combing uses the shoulder, whose area lies nearer the midline.
    "comb": replace(_hand("right", 10, erd=0.7, hbo=0.8), foot_erd=0.7, foot_hbo=0.4),
    "tap-1hz": _hand("right", 10, erd=1.1, hbo=1.5),
    "tap-2hz": _hand("right", 10, erd=1.4, hbo=2),
    "attend-left": Activity(max_seconds=5, alpha_erd=(-0.4, 0.8), frontal_hbo=(0.3, 1.3)),
    "attend-right": Activity(max_seconds=5, alpha_erd=(0.8, -0.4), frontal_hbo=(1.3, 0.3)),
    "attend-centre": Activity(max_seconds=5, alpha_erd=(0.6, 0.6), frontal_hbo=(0.4, 0.4)),
    "arithmetic": Activity(max_seconds=15, frontal_hbo=(1.5, 1.3)),  # of which the front pairs see four fifths
    "clicks": Activity(max_seconds=0.5, steady_state=1.5, temporal_hbo=(3, 3)),
    "eyes-closed": Activity(max_seconds=3600, alpha_erd=(-1.4, -1.4), drowsy=True),
    "look-left": Activity(max_seconds=10, gaze=(-1, 0)),
    "look-right": Activity(max_seconds=10, gaze=(1, 0)),
    "look-up": Activity(max_seconds=10, gaze=(0, 1)),
    "look-down": Activity(max_seconds=10, gaze=(0, -1)),
    "blink": Activity(max_seconds=10, blinks=True),
}
NON_INTERRUPTING_PREFIXES = ("beat", "target-", "key:")  # markers that begin so do not end the current activity
