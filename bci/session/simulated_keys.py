"""The simulated participant's key presses."""

import numpy as np

from bci.session.observers import PressKey
from drivers.simulator.settings import Simulation
from paradigms.run.ports import ResponseWindow
from paradigms.schema.components import keys_of

_KNOWN_SHARE = 0.85  # of the answers that are known and not guessed, at the default skill
_REACTION_SECONDS = (0.8, 2.0)


class SimulatedKeys:
    """Answers each response window after a random reaction time, with the right key or a guess."""

    def __init__(self, simulation: Simulation) -> None:
        self._rng = np.random.default_rng([simulation.seed, 3, simulation.session])
        self._known_share = _KNOWN_SHARE * simulation.skill

    def __call__(self, window: ResponseWindow, press: PressKey) -> None:
        """Call ``press`` with a key and the time, still ahead, at which it is pressed."""
        keys = keys_of(window.response)
        right_keys = [key for key, answer in keys.items() if answer == window.response.correct]
        knows = right_keys and self._rng.random() < self._known_share
        key = self._rng.choice(right_keys if knows else list(keys))
        press(str(key), (window.opened or 0.0) + self._rng.uniform(*_REACTION_SECONDS))
