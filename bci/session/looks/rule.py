"""When the commands are tested ahead of their end, and which result ends them."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from bci.assessment.statements import DETECTED, MUSCLE_UNCHECKED
from paradigms.plan import Trial

MOST_PLANNED_LOOKS = 3


def planned_looks(trials: Sequence[Trial], least_trials: int) -> list[int]:
    """The indices of the ``trials`` after which a look is taken: the ends of blocks, from ``least_trials`` on.

    Only whole blocks are tested, since the commands are balanced and permuted within them. The last block needs no
    look, and of many blocks only a few get one, because each look costs the final verdict some power.
    """
    numbered = [index for index, trial in enumerate(trials) if trial.number]
    ends = []
    for n_done, (index, following) in enumerate(pairwise(numbered), 1):
        is_end = (trials[index].loop, trials[index].block) != (trials[following].loop, trials[following].block)
        if is_end and n_done >= least_trials:
            ends.append(index)
    if len(ends) <= MOST_PLANNED_LOOKS:
        return ends
    chosen = np.linspace(0, len(ends), MOST_PLANNED_LOOKS, endpoint=False).astype(int)
    return [ends[position] for position in chosen]


def ends_commands(result: Mapping[str, Any]) -> bool:
    """Whether a look's result ends the commands: a detection that hearing, muscle or the eyes do not explain.

    Further trials may resolve any of those. They cannot make up for a cap that lacks the electrodes to check muscle.
    """
    doubts = [each for each in result.get("qualifications", ()) if each["kind"] != MUSCLE_UNCHECKED]
    return result["verdict"] == DETECTED and not doubts
