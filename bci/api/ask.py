"""``bci ask``."""

import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bci.bedside.history.notes import make_note
from bci.bedside.runs import run_bedside
from bci.bedside.settings import bedside_study, check_options, demo_settings, listed_questions
from bci.common import PathLike, Progress, Result, job, no_progress
from bci.config.loader import paradigm_text
from bci.live.output.messages import logging_in_background


@job
@logging_in_background
def ask(
    session: PathLike | Mapping[str, Any] | None = None,
    *,
    participant: str | None = None,
    questions: PathLike | None = None,
    override: str | None = None,
    fresh: bool = False,
    arousal: str | None = None,
    medication: str | None = None,
    crs_r: str | None = None,
    note: str | None = None,
    simulate: str | None = None,
    headless: bool = False,
    out: PathLike = "sessions",
    seed: int | None = None,
    network: bool = False,
    stop: threading.Event | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Give commands, assess them, train, and ask yes/no questions. ``answer`` is that to the last open one.

    Rely on it only if it is ``standing``. A ``participant``'s earlier assessment and model take the place of the
    commands, unless ``fresh``. ``arousal``, ``medication``, ``crs_r`` and ``note`` go into their history.

    A carer asks from the console; if ``headless``, the listed questions are asked in order. ``simulate`` is what a
    simulated patient answers: "yes", "no" or "absent"; or an unkind patient: "passive", "always-yes", "falls-asleep",
    "muscle" or "eyes". With it, ``session`` may be left out.
    """
    is_demo = session is None
    check_options(is_demo=is_demo, simulate=simulate, seed=seed, override=override)
    first_note = make_note(arousal or "", medication or "", "" if crs_r is None else str(crs_r), note or "")
    if session is None:
        session = demo_settings(paradigm_text("bedside"), seed)
    study = bedside_study(session, simulate, seed)
    return run_bedside(
        study,
        listed_questions(study, questions),
        Path(out),
        participant=participant,
        is_demo=is_demo,
        override=override,
        fresh=fresh,
        note=first_note,
        simulate=simulate,
        headless=headless,
        seed=seed,
        network=network,
        stop=stop,
        progress=progress,
    )
