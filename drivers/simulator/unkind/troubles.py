"""All the troubles of one simulated session."""

import numpy as np

from drivers.simulator.settings import Simulation
from drivers.simulator.unkind.bursts import Bursts
from drivers.simulator.unkind.drowsiness import Drowsiness
from drivers.simulator.unkind.loose_electrodes import LooseElectrodes
from drivers.simulator.unkind.muscle import Muscle
from drivers.simulator.unkind.scalp_blood import ScalpBlood


class Troubles:
    """The troubles of the participant with these ``settings``.

    They depend on nothing else, so a second ``Troubles`` of the same settings tells what was planted in a recording:
    ``Troubles(settings).loose_electrodes.spells.between(0, 600)``. They have random numbers of their own, which leaves
    the person and the noise beneath them as they are in the kind simulator.
    """

    def __init__(self, settings: Simulation) -> None:
        size = settings.unkind
        bursts_person, muscle_person = np.random.default_rng([settings.seed, 3]).spawn(2)
        session_rng = np.random.default_rng([settings.seed, 4, settings.session])
        bursts_rng, muscle_rng, electrodes_rng, drowsiness_rng, scalp_rng = session_rng.spawn(5)
        self.bursts = Bursts(size, bursts_person, bursts_rng)
        self.muscle = Muscle(size, muscle_person, muscle_rng)
        self.loose_electrodes = LooseElectrodes(size, electrodes_rng)
        self.drowsiness = Drowsiness(size, drowsiness_rng)
        self.scalp_blood = ScalpBlood(size, settings.skill, scalp_rng)
