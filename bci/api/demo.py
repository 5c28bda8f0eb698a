"""``bci demo``."""

import threading
from pathlib import Path

from bci.common import PathLike, Progress, Result, job, no_progress
from bci.config.imagery import motor_imagery
from bci.config.study import Study
from bci.errors import InputError
from bci.live.output.messages import logging_in_background
from bci.session.runs import run_demo
from bci.spelling import option
from drivers.simulator.settings import Simulation

N_CALIBRATION = 40
N_FEEDBACK = {"headless": 40, "shown": 10}  # a shown trial takes its real 21 s
MAX_TRIALS = 1000


@job
@logging_in_background
def demo(
    *,
    headless: bool = False,
    out: PathLike = "sessions",
    seed: int = 0,
    skill: float = 1.0,
    trials: int | None = None,
    stop: threading.Event | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Run a whole session with the simulated participant: calibration, training and ``trials`` with feedback.

    Its files go to the folder ``out``. Unless ``headless``, feedback is shown in real time in the console, or in
    the terminal where there is no display.
    """
    simulation = Simulation(seed=seed, skill=skill)
    if trials is None:
        trials = N_FEEDBACK["headless" if headless else "shown"]
    if not 1 <= trials <= MAX_TRIALS:
        raise InputError(f"{option('trials')} must be from 1 to {MAX_TRIALS}, got {trials}.")
    person = {"seed": simulation.seed, "skill": simulation.skill}
    study = Study(motor_imagery(N_CALIBRATION, trials) | {"simulation": person}, seed)
    return run_demo(study, Path(out), headless=headless, stop=stop, progress=progress)
