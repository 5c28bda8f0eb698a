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

    def __post_init__(self) -> None:
        for name, maximum in _MAXIMA.items():
            if not 0 <= getattr(self, name) <= maximum:
                raise SourceError(f"The simulation's {name} must be from 0 to {maximum}, got {getattr(self, name)}.")
