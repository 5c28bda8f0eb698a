"""A whole bedside session: the body of ``bci ask``."""

import random
import threading
from functools import partial
from pathlib import Path

from bci.bedside.interview import Interview
from bci.bedside.procedure import BedsideProcedure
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
from paradigms.yes_no.sequential_test import NO, UNDECIDED, YES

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
    mode = Mode(view=view, simulate=simulate is not None, virtual=virtual, network=network, continues=False)
    files = new_files(out, study.settings.name, in_new_folder=True, participant=participant)
    require_own_models(study, files.participant.code)
    files.participant.checks.append(partial(require_own_models, study))
    make_procedure = partial(BedsideProcedure, interview=interview, questions=questions)
    session = Session(study, files, mode, stop, progress, make_procedure)
    with session.running() as controller:
        bedside = controller.procedure
        assert isinstance(bedside, BedsideProcedure)
        markers = controller.parts.markers
        if simulate and markers.cue_simulator:
            open_answer = simulate if simulate in (YES, NO) else None
            markers.listeners.append(SimulatedPatient(study, interview, open_answer, markers.cue_simulator).hear)
        if override:
            bedside.override(override)
        try:
            if headless and not virtual:
                controller.do(CHECK)
            if (headless or is_demo) and not (study.model and override):
                controller.do(CALIBRATE)
                controller.do(TRAIN)
            if headless:
                _ask_in_order(controller, bedside, is_demo)
            else:
                controller.parts.runtime.pace()
                controller.serve()
        finally:
            bedside.write_report()
    paths = {"folder": str(files.folder), "report": str(files.folder / bedside.report.path.name)}
    session_result = {key: session.result[key] for key in _SESSION_KEYS}
    return _last_open_answer(interview) | bedside.summary() | paths | session_result


def _ask_in_order(controller: SessionController, bedside: BedsideProcedure, is_demo: bool) -> None:
    """Ask the listed questions for as long as they are allowed.

    A demonstration overrides a lock, unless a question and its opposite got the same answer.
    """
    gate = bedside.interview.gate
    for question in bedside.questions:
        is_useful_check = question.answer and gate.is_assessed  # a check that can unlock nothing only tires
        if not (gate.is_open or is_useful_check):
            if not is_demo or gate.was_contradicted:
                lacking = " and ".join(gate.lacking)
                controller.parts.notes.append(f"The other questions were not asked, for lack of {lacking}.")
                return
            bedside.override("a demonstration with the simulated patient")
        controller.run(bedside.step_for(question))


def _last_open_answer(interview: Interview) -> Result:
    for exchange in reversed(interview.exchanges):
        if exchange.asked.answer is None:
            return {"answer": exchange.answer, "n_windows": exchange.rounds[0].test.n_windows}
    return {"answer": UNDECIDED, "n_windows": 0}
