"""Whole sessions with the standard procedure: the bodies of ``bci run`` and ``bci demo``."""

import logging
import shlex
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path

from bci.common import Progress, Result
from bci.config.study import Study
from bci.errors import InputError
from bci.session.builder import Mode, Session, View
from bci.session.controller import SessionController
from bci.session.filing.files import Files, new_files
from bci.session.filing.resuming import is_complete
from bci.session.procedure import CALIBRATE, CHECK, FEEDBACK, TRAIN, Procedure, SessionParts, StandardProcedure
from bci.ui import window_obstacle
from decoders.core.option import flag_of

_FAREWELL_SECONDS = 5.0


def view_for(*, headless: bool, virtual: bool) -> View:
    """Where a session is shown. A headless one on a virtual clock is too fast to be followed."""
    if not headless:
        return "console"
    return "none" if virtual else "terminal"


def run_session(
    study: Study,
    files: Files,
    *,
    headless: bool,
    simulate: bool,
    network: bool,
    continues: bool = True,
    fresh: bool = False,
    is_assessment: bool = False,
    make_procedure: Callable[[SessionParts], Procedure] = StandardProcedure,
    stop: threading.Event | None,
    progress: Progress,
) -> Result:
    """Run a session into ``files``: at the operator's command, or if ``headless`` step after step."""
    virtual = headless and simulate
    view = view_for(headless=headless, virtual=virtual)
    mode = Mode(
        view=view,
        simulate=simulate,
        virtual=virtual,
        network=network,
        continues=continues,
        fresh=fresh,
        is_assessment=is_assessment,
    )
    session = Session(study, files, mode, stop, progress, make_procedure)
    try:
        with session.running() as controller:
            if headless:
                _run_steps_in_order(controller)
            else:
                controller.serve()
    except InputError:
        raise  # which a resumed session would meet again
    except BaseException:
        if files.settings.exists() and files.recording.exists():
            logging.getLogger("bci").warning("To carry on: %s", _resume_command(files, mode))
        raise
    agenda = controller.parts.trial_log.agenda
    can_resume = agenda.has_begun and not is_complete(study, agenda, files.folder)
    return session.result | {
        "folder": str(files.folder),
        "resume": _resume_command(files, mode) if can_resume else None,
    }


def _resume_command(files: Files, mode: Mode) -> str:
    """The command that carries a session on in the way that it was run, as this system's shell takes it."""
    switches = {"simulate": mode.simulate, "headless": mode.view != "console", "network": mode.network}
    words = ["bci", "run", flag_of("resume"), str(files.folder)]
    words += [flag_of(keyword) for keyword, is_on in switches.items() if is_on]
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def _run_steps_in_order(controller: SessionController) -> None:
    parts = controller.parts
    study = parts.study
    if not parts.runtime.is_virtual:
        controller.do(CHECK)
    due = {step.name for step in controller.procedure.steps if not step.is_done()}
    if study.has_calibration and CALIBRATE in due:
        controller.do(CALIBRATE)
    if study.cues and not study.model and TRAIN in due:
        try:
            controller.do(TRAIN)
        except InputError as error:
            if study.has_feedback:
                raise InputError(f"{error} The session's files are kept.") from None
            parts.notes.append(f"No decoder was trained. {error}")
    if study.has_feedback and FEEDBACK in due:
        controller.do(FEEDBACK)
    parts.was_cut_short |= parts.cues.is_stopping


def run_demo(study: Study, out: Path, *, headless: bool, stop: threading.Event | None, progress: Progress) -> Result:
    """Run a simulated session into ``out``. Calibration is fast-forwarded, and so is feedback if ``headless``."""
    mode = Mode(view=_demo_view(headless), simulate=True, virtual=True, continues=False)
    session = Session(study, new_files(out, "demo", in_new_folder=False), mode, stop, progress)
    with session.running() as controller:
        parts = controller.parts
        controller.do(CALIBRATE)
        controller.do(TRAIN)
        if not headless:
            parts.runtime.pace()
        controller.do(FEEDBACK)
        parts.was_cut_short |= parts.cues.is_stopping
        if not (headless or parts.cues.is_stopping):
            hits = parts.activity.hits
            controller.conclude(f"Finished: {sum(hits)} of {len(hits)} correct", _FAREWELL_SECONDS)
    return session.result


def _demo_view(headless: bool) -> View:
    if headless:
        return "none"
    obstacle = window_obstacle()
    if obstacle:
        logging.getLogger("bci").info("Cues are shown in the terminal, because %s.", obstacle.rstrip("."))
        return "terminal"
    return "console"
