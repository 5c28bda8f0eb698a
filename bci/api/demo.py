"""``bci demo``."""

import logging
import threading
from pathlib import Path

from bci.common import PathLike, Progress, Result, job, no_progress
from bci.config.imagery import motor_imagery
from bci.config.study import Study
from bci.errors import InputError
from bci.session.builder import Mode, Session, View
from bci.session.tables import new_files
from bci.ui import window_obstacle
from drivers.simulator.settings import Simulation

N_CALIBRATION = 40
N_FEEDBACK = {"headless": 40, "shown": 10}  # a shown trial takes its real 21 s
MAX_TRIALS = 1000
_FAREWELL_SECONDS = 5.0


def _view(headless: bool) -> View:
    if headless:
        return "none"
    if obstacle := window_obstacle():
        logging.getLogger("bci").info("Cues are shown in the terminal, because %s.", obstacle.rstrip("."))
    return "terminal" if obstacle else "console"


@job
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
    """A whole session with the simulated participant: calibration, training and ``trials`` with feedback.

    Its files go to the folder ``out``. Unless ``headless``, feedback is shown in real time in the console, or in
    the terminal where there is no display.
    """
    simulation = Simulation(seed=seed, skill=skill)
    n_trials = N_FEEDBACK["headless" if headless else "shown"] if trials is None else trials
    if not 1 <= n_trials <= MAX_TRIALS:
        raise InputError(f"--trials must be from 1 to {MAX_TRIALS}, got {n_trials}.")
    person = {"seed": simulation.seed, "skill": simulation.skill}
    study = Study(motor_imagery(N_CALIBRATION, n_trials) | {"simulation": person}, seed)
    mode = Mode(view=_view(headless), simulate=True, virtual=True)
    session = Session(study, new_files(Path(out), "demo", own_folder=False), mode, stop or threading.Event(), progress)
    with session.running() as controller:
        controller.do("calibrate")
        controller.do("train")
        if not headless:
            controller.runtime.pace()
        controller.do("feedback")
        controller.was_cut_short |= controller.is_stopping
        if not (headless or controller.is_stopping):
            hits = [decision.label == decision.cue for decision in controller.trial_log.finals()]
            controller.conclude(f"Finished: {sum(hits)} of {len(hits)} correct", _FAREWELL_SECONDS)
    return session.result
