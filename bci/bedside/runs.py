"""A whole bedside session: the body of ``bci ask``."""

import random
import threading
from functools import partial
from pathlib import Path

from bci.bedside.history.entries import ANSWERS_PAGE, HISTORY_FILE, Note
from bci.bedside.history.page import write_history_page
from bci.bedside.interview import Interview
from bci.bedside.procedure import BedsideProcedure
from bci.bedside.record import FAILED, STANDING
from bci.bedside.schedule import in_order
from bci.bedside.simulated_patient import SimulatedPatient
from bci.common import Progress, Result
from bci.config.study import Study
from bci.session.builder import Mode, Session
from bci.session.controller import SessionController
from bci.session.filing.files import new_files
from bci.session.filing.ownership import require_own_models
from bci.session.procedure import CALIBRATE, CHECK, TRAIN
from bci.session.runs import view_for
from paradigms.yes_no.questions import YesNo
from paradigms.yes_no.sequential_test import UNDECIDED

# Of a session's result, these are kept.
_SESSION_KEYS = ("recording", "model", "settings", "trials", "simulated", "left_out", "timing", "notes")


def run_bedside(
    study: Study,
    questions: tuple[YesNo, ...],
    out: Path,
    *,
    participant: str | None,
    is_demo: bool,
    override: str | None,
    fresh: bool,
    note: Note | None,
    simulate: str | None,
    headless: bool,
    seed: int | None,
    network: bool,
    stop: threading.Event | None,
    progress: Progress,
) -> Result:
    """Run a bedside session in a new folder under ``out``. The options are those of ``bci.ask``.

    A demonstration (``is_demo``) fast-forwards through the commands.
    """
    assert study.settings.ask
    coin = random.Random(seed) if simulate and seed is not None else None
    interview = Interview(study.settings.ask, coin)
    virtual = simulate is not None and (headless or is_demo)
    view = view_for(headless=headless, virtual=virtual)
    mode = Mode(
        view=view, simulate=simulate is not None, virtual=virtual, network=network, continues=False, fresh=fresh
    )
    files = new_files(out, study.settings.name, in_new_folder=True, participant=participant)
    require_own_models(study, files.participant.code)
    files.participant.checks.append(partial(require_own_models, study))
    make_procedure = partial(BedsideProcedure, interview=interview, questions=questions)
    session = Session(study, files, mode, stop, progress, make_procedure)
    try:
        with session.running() as controller:
            bedside = controller.procedure
            assert isinstance(bedside, BedsideProcedure)
            markers = controller.parts.markers
            if simulate and markers.simulated:
                markers.listeners.append(SimulatedPatient(study, interview, simulate, markers.simulated).hear)
            if note:
                bedside.record.add_note(note)
            if override:
                bedside.override(override)
            try:
                if headless and not virtual:
                    controller.do(CHECK)
                if (headless or is_demo) and not ((study.model and override) or bedside.is_carried_over):
                    controller.do(CALIBRATE)
                    controller.do(TRAIN)
                if headless:
                    _ask_in_order(controller, bedside, is_demo)
                else:
                    controller.parts.runtime.pace()
                    controller.serve()
            finally:
                bedside.close()
    finally:
        code = files.participant.code
        history = write_history_page(out, code) if code and (files.folder / HISTORY_FILE).exists() else None
    paths = {
        "folder": str(files.folder),
        "report": str(files.folder / ANSWERS_PAGE),
        "history": str(history) if history else None,
    }
    session_result = {key: session.result[key] for key in _SESSION_KEYS}
    return _last_open_answer(interview) | bedside.record.summary() | paths | session_result


def _ask_in_order(controller: SessionController, bedside: BedsideProcedure, is_demo: bool) -> None:
    """Ask the listed questions for as long as they are allowed, and the checks that fall due.

    An override is meant for the whole list, so it is renewed unless answers have ended it. A demonstration overrides
    any lock, unless an answer was contradicted.
    """
    gate = bedside.interview.gate

    def override_lock() -> None:
        if is_demo and not gate.was_contradicted:
            bedside.override("a demonstration with the simulated patient")
        elif reason := gate.outworn_override:
            bedside.override(reason)

    for question in in_order(bedside.interview, bedside.questions, on_lock=override_lock, notes=controller.parts.notes):
        if controller.parts.cues.is_stopping:
            return
        controller.run(bedside.step_for(question))


def _last_open_answer(interview: Interview) -> Result:
    """The outcome of the last open question. An answer whose closing check has failed is withheld here."""
    for exchange in reversed(interview.exchanges):
        if exchange.is_open:
            return {
                "answer": UNDECIDED if exchange.closing_check == FAILED else exchange.answer,
                "standing": exchange.status == STANDING,
                "n_windows": exchange.rounds[0].test.n_windows,
            }
    return {"answer": UNDECIDED, "standing": False, "n_windows": 0}
