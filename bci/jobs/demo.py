"""``bci demo``."""

import itertools
import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from bci.errors import InputError
from bci.jobs.common import PathLike, Progress, Result, job, no_progress, one_thread
from bci.jobs.train import train
from bci.scoring import summarise
from bci.session import Session, Stopped
from decoders.model import MODALITIES
from decoders.model_file import load_model
from drivers.simulator.participant import Simulation
from paradigms import motor_imagery
from paradigms.runner import Screen
from paradigms.timeline import Scene, Step

N_CALIBRATION = 40
N_FEEDBACK = {"headless": 40, "shown": 10}  # a shown trial takes its real 21 s
MAX_TRIALS = 1000
_FAREWELL_SECONDS = 5.0
_WHO = "Simulated participant"


class _Unseen:
    """A screen for steps that are fast-forwarded: it only counts them. Flashing them would hurt the eyes."""

    def __init__(self, steps: list[Step], report: Callable[[float], None]) -> None:
        self._statuses = list(dict.fromkeys(step.scene.status for step in steps))
        self._report = report
        self._status = ""

    def show(self, scene: Scene) -> None:
        if scene.status != self._status:
            self._status = scene.status
            self._report((self._statuses.index(scene.status) + 1) / len(self._statuses))


def _new_paths(folder: Path) -> tuple[Path, Path]:
    stem = f"demo-{datetime.now():%Y%m%d-%H%M%S}"
    stems = (f"{stem}-{number}" if number > 1 else stem for number in itertools.count(1))
    paths = ((folder / f"{stem}.xdf", folder / f"{stem}.model") for stem in stems)
    return next(pair for pair in paths if not any(path.exists() for path in pair))


def _run(
    simulation: Simulation,
    n_trials: int,
    out: Path,
    screen: Screen | None,
    stop: threading.Event,
    progress: Progress,
) -> Result:
    def report(task: str, done: float, total: float | None = 1.0) -> None:
        if screen is None:
            progress(task, done, total)
        else:
            phase = "Calibrating (fast-forwarded)" if task == "Calibrating" else f"{task}…"
            screen.show(Scene(text=phase, status=_WHO, progress=done / (total or 1.0)))

    rng = np.random.default_rng([simulation.seed, 2])
    calibration = motor_imagery.block(N_CALIBRATION, rng, feedback=False)
    feedback = [
        replace(step, scene=replace(step.scene, status=f"{step.scene.status} ({_WHO.lower()})"))
        for step in motor_imagery.block(n_trials, rng, feedback=True)
    ]
    recording, model = _new_paths(out)
    settings = {
        "paradigm": "motor-imagery",
        "n_calibration": N_CALIBRATION,
        "n_feedback": n_trials,
        "simulation": asdict(simulation),
    }
    session = Session(simulation, recording, settings, stop)
    trained: Result = {"model": None, "notes": []}
    with closing(session.pipeline):
        try:
            session.run(calibration, _Unseen(calibration, lambda done: report("Calibrating", done)))
            session.flush()
            trained = train(recording, ",".join(motor_imagery.CLASSES), model, progress=report)
            session.decode_with(load_model(model))
            if screen is not None:
                session.clock.pace()
            session.run(feedback, screen or _Unseen(feedback, lambda done: report("Feedback", done)))
        except Stopped:
            trained["notes"].append("The session was stopped early; what was recorded until then is kept.")
    scores = summarise(session.pipeline.finals, motor_imagery.CLASSES, MODALITIES)
    if screen is not None and not stop.is_set():
        hits = round(scores["accuracy"] * scores["n_trials"])
        screen.show(Scene(text=f"Finished: {hits} of {scores['n_trials']} correct", status=_WHO))
        stop.wait(_FAREWELL_SECONDS)
    return scores | {
        "recording": str(recording),
        "model": trained["model"],
        "simulated": True,
        "notes": trained["notes"],
    }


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

    The recording and the model go to the folder ``out``. Unless ``headless``, feedback is shown in real time
    in a window, or in the terminal where there is no display; call it from the main thread then.
    """
    simulation, stopping = Simulation(seed=seed, skill=skill), stop or threading.Event()
    n_trials = N_FEEDBACK["headless" if headless else "shown"] if trials is None else trials
    if not 1 <= n_trials <= MAX_TRIALS:
        raise InputError(f"--trials must be from 1 to {MAX_TRIALS}, got {n_trials}.")

    def work(screen: Screen | None) -> Result:
        with one_thread():
            return _run(simulation, n_trials, Path(out), screen, stopping, progress)

    if headless:
        return work(None)
    from bci.ui import with_screen

    return with_screen(work, stopping)
