"""The settings of the simulated participant."""

from dataclasses import dataclass

from drivers.core.errors import SourceError

_MAXIMA = {
    "seed": 2**63,
    "session": 2**63,
    "skill": 10,
    "fnirs_delay": 30,
    "fnirs_burst": 30,
    "drift": 3,
    "modulation": 1000,
    "unkind": 3,
    "hearing": 3,
    "muscle": 10,
    "eyes": 10,
    "asleep_after": 10**6,
}

ALWAYS_YES = "always-yes"
FALLS_ASLEEP = "falls-asleep"
# The settings of each unkind patient. When the two above change their ways is up to the session.
PATIENTS: dict[str, dict[str, float]] = {
    "passive": {"skill": 0.0, "hearing": 1.0},
    ALWAYS_YES: {"hearing": 1.0},
    FALLS_ASLEEP: {"hearing": 1.0},
    "muscle": {"skill": 0.0, "hearing": 1.0, "muscle": 1.0},
    "eyes": {"skill": 0.0, "hearing": 1.0, "eyes": 1.0},
}


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """The settings of a simulated participant, which a source such as ``sim?seed=3`` can give by name."""

    seed: int = 0  # who the person is
    session: int = 0  # which day it is: the same head, other noise
    skill: float = 1.0  # scales both responses; at 0 the signals do not depend on the cues
    fnirs_delay: float = 0.0  # seconds by which fNIRS arrives late
    fnirs_burst: float = 0.0  # seconds of fNIRS that arrive at once
    drift: float = 0.0  # how far the electrodes' gains wander, and the cap slips, in the first minutes
    modulation: float = 0.0  # MHz; above 0 the fNIRS instrument is a frequency-domain one
    unkind: float = 0.0  # the size of the troubles in drivers.simulator.unkind; at 1 they are like real ones
    hearing: float = 0.0  # the size of the passive responses to sounds, whatever the skill
    muscle: float = 0.0  # how far the head's muscles tense in a task, whatever the skill
    eyes: float = 0.0  # how far the eyes move in a task, whatever the skill
    asleep_after: float = 0.0  # seconds after which the person falls asleep; at 0 they stay awake

    def __post_init__(self) -> None:
        for name, maximum in _MAXIMA.items():
            if not 0 <= getattr(self, name) <= maximum:
                raise SourceError(f"The simulation's {name} must be from 0 to {maximum}, got {getattr(self, name)}.")
