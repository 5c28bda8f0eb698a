"""The simulated participant's fingers."""

from collections.abc import Callable

import numpy as np

from drivers.simulator.settings import Simulation
from paradigms.run.ports import Ask
from paradigms.schema.components import keys_of

_KNOWS = 0.85  # the share of answers that are known rather than guessed, at the default skill
_SECONDS = (0.8, 2.0)


class SimulatedKeys:
    def __init__(self, simulation: Simulation) -> None:
        self._rng = np.random.default_rng([simulation.seed, 3, simulation.session])
        self._knows = _KNOWS * simulation.skill

    def __call__(self, ask: Ask, press: Callable[[str, float], None]) -> None:
        keys = keys_of(ask.response)
        right = [key for key, answer in keys.items() if answer == ask.response.correct]
        key = self._rng.choice(right if right and self._rng.random() < self._knows else list(keys))
        press(str(key), (ask.opened or 0.0) + self._rng.uniform(*_SECONDS))
