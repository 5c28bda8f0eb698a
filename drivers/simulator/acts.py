"""What each marker makes the simulated participant do. Pairs of numbers are the left hemisphere, then the right."""

from dataclasses import dataclass, replace

Pair = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Activity:
    """Strengths are relative to imagining one hand. A negative one is a rise of the rhythm."""

    longest: float  # seconds, if no other marker ends it first
    hands: Pair = (0, 0)  # fall of mu and beta over the hand areas
    foot: float = 0  # the same over the vertex
    alpha: Pair = (0, 0)  # fall of occipital alpha
    steady_state: float = 0  # µV at 40 Hz
    gaze: Pair = (0, 0)  # to the right and upwards, five times
    blinks: bool = False  # five times
    drowses: bool = False  # alpha waxes and wanes, and HbO dips after each rise
    hand_blood: Pair = (0, 0)  # rise of HbO
    foot_blood: float = 0
    front_blood: Pair = (0, 0)  # towards the frontal eye fields
    temporal_blood: Pair = (0, 0)


def _hand(hemisphere: int, longest: float, rhythm: float = 1, blood: float = 1) -> Activity:
    """The hemisphere on the hand's own side follows with a quarter of the rhythm's fall, and 0.3 of the blood."""
    if hemisphere:
        return Activity(longest=longest, hands=(0.25 * rhythm, rhythm), hand_blood=(0.3 * blood, blood))
    return Activity(longest=longest, hands=(rhythm, 0.25 * rhythm), hand_blood=(blood, 0.3 * blood))


ACTS = {
    "left": _hand(1, 10),
    "right": _hand(0, 10),
    "left-imagine": _hand(1, 15),
    "right-imagine": _hand(0, 15),
    "left-move": _hand(1, 15, 1.3, 2),
    "right-move": _hand(0, 15, 1.3, 2),
    "hand": _hand(0, 10),
    "toes": Activity(longest=10, foot=1, hands=(-0.2, -0.2), foot_blood=0.6),
    "cup": _hand(0, 10),
    "comb": replace(_hand(0, 10, 0.7, 0.8), foot=0.7, foot_blood=0.4),  # the shoulder lies nearer the midline
    "tap-1hz": _hand(0, 10, 1.1, 1.5),
    "tap-2hz": _hand(0, 10, 1.4, 2),
    "attend-left": Activity(longest=5, alpha=(-0.4, 0.8), front_blood=(0.3, 1.3)),
    "attend-right": Activity(longest=5, alpha=(0.8, -0.4), front_blood=(1.3, 0.3)),
    "attend-centre": Activity(longest=5, alpha=(0.6, 0.6), front_blood=(0.4, 0.4)),
    "clicks": Activity(longest=0.5, steady_state=1.5, temporal_blood=(3, 3)),
    "eyes-closed": Activity(longest=3600, alpha=(-1.4, -1.4), drowses=True),
    "look-left": Activity(longest=10, gaze=(-1, 0)),
    "look-right": Activity(longest=10, gaze=(1, 0)),
    "look-up": Activity(longest=10, gaze=(0, 1)),
    "look-down": Activity(longest=10, gaze=(0, -1)),
    "blink": Activity(longest=10, blinks=True),
}
PASSING = ("beat", "target-", "key:")  # markers that begin so do not end what the person is doing
