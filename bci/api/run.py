"""``bci run``."""

import threading
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from bci.bedside.language import english_warnings
from bci.common import PathLike, Progress, Result, job, no_progress
from bci.config.study import Study
from bci.errors import InputError
from bci.live.output.messages import logging_in_background
from bci.session.filing.files import new_files
from bci.session.filing.resuming import resuming
from bci.session.runs import run_session
from bci.spelling import option


@job
@logging_in_background
def run(
    session: PathLike | Mapping[str, Any] | None = None,
    *,
    resume: PathLike | None = None,
    participant: str | None = None,
    fresh: bool = False,
    calibration_trials: int | None = None,
    borrow_model: bool = False,
    headless: bool = False,
    simulate: bool = False,
    out: PathLike = "sessions",
    seed: int | None = None,
    network: bool = False,
    stop: threading.Event | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Run the session that a file describes, and leave its files in a new folder under ``out``.

    In place of a file, give its tables as a dictionary, which may hold the classes of ``paradigms``. The operator
    starts each step from the console; if ``headless``, they follow one another. With a ``participant``, the folder is
    under that code and the day, and the session starts from their earlier ones under ``out`` unless ``fresh``.

    ``resume`` is the folder of a session that was cut short, which then goes on there. It needs no ``session``.
    """
    given = session if session is None or isinstance(session, Mapping) else Path(session)
    go = partial(run_session, headless=headless, network=network, fresh=fresh, stop=stop, progress=progress)
    if resume is not None:
        with resuming(
            Path(resume),
            given,
            participant=participant,
            borrow_model=borrow_model,
            simulate=simulate,
            seed=seed,
            n_calibration=calibration_trials,
        ) as resumed:
            return go(resumed.study, resumed.files, simulate=resumed.simulate)
    if given is None:
        raise InputError(f"Give a session file from 'bci init', or the folder of a session to {option('resume')}.")
    study = Study(
        given,
        seed,
        is_rehearsal=simulate,
        n_calibration=calibration_trials,
        may_continue=participant is not None and not fresh,
    )
    study.notes += english_warnings(study, None)
    files = new_files(
        Path(out), study.settings.name, in_new_folder=True, participant=participant, borrow_model=borrow_model
    )
    return go(study, files, simulate=simulate)
