"""Scalp blood that follows the task: an effort raises HbO in the skin, which short and long pairs both see."""

import numpy as np
from scipy.special import gammainc

from drivers.simulator.intent import Effort

_N_PATCHES = 4  # of scalp, one under each short pair
_RISE = 0.12  # µM of HbO in a patch, on the median day
_SESSION_SPREAD = 0.8  # of its log; in the real recordings, one person's two days differ by a factor of five
_PATCH_SPREAD = 0.4
_TIME_CONSTANT = 1.3  # seconds, of each of three stages; half of the rise takes 3.5 s


def _step_response(seconds: np.ndarray) -> np.ndarray:
    return np.asarray(gammainc(3, np.maximum(seconds, 0) / _TIME_CONSTANT))


class ScalpBlood:
    """The scalp's response to efforts. It is the same for every task, so it tells a task only from rest.

    ``rises`` has the µM of HbO that a long effort adds in each patch. Like the brain's responses it vanishes at a
    ``skill`` of 0, but it does not grow with a skill above 1.
    """

    def __init__(self, size: float, skill: float, rng: np.random.Generator) -> None:
        self.size = size
        self._skill = skill
        self.rises = size * _RISE * rng.lognormal(0, _SESSION_SPREAD) * rng.lognormal(0, _PATCH_SPREAD, _N_PATCHES)

    def __call__(self, efforts: list[Effort], times: np.ndarray) -> np.ndarray:
        """Return the change of HbO in µM (n_samples, n_patches) that the efforts cause."""
        total = np.zeros(len(times))
        for effort in efforts:
            if effort.activity.takes_effort:
                time_course = _step_response(times - effort.start) - _step_response(times - effort.stop)
                total += effort.hbo_strength / max(self._skill, 1) * time_course
        return np.outer(total, self.rises)
