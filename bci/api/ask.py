"""``bci ask``."""

import random
import threading
from collections.abc import Mapping
from pathlib import Path
from tomllib import loads
from typing import Any

from bci.bedside.interviewer import Interviewer
from bci.bedside.prompts import Prompts
from bci.bedside.question_file import read_questions
from bci.common import PathLike, Progress, Result, job, no_progress
from bci.config.loader import paradigm_text
from bci.config.study import Study
from bci.errors import InputError
from bci.session.builder import Mode, Session, View
from bci.session.tables import new_files
from bci.training.model_warnings import is_borrowed
from paradigms.yes_no.questions import YesNo
from paradigms.yes_no.sequential_test import NO, UNDECIDED, YES

_DEMO_SKILL = 2.0
_KEPT = ("recording", "model", "settings", "trials", "simulated", "timing", "notes")


def _study(session: PathLike | Mapping[str, Any] | None, simulate: str | None, seed: int | None) -> Study:
    if simulate not in (None, YES, NO, "absent"):
        raise InputError(f"--simulate must be yes, no or absent, got {simulate!r}.")
    if simulate is None and (session is None or seed is not None):
        lack = "--seed is only for --simulate: a real question needs a coin that nobody can foresee."
        raise InputError(lack if session else "Give a file from 'bci init bedside', or try it with --simulate yes.")
    if session is None:
        session = loads(paradigm_text("bedside")) | {"simulation": {"seed": max(seed or 0, 0), "skill": _DEMO_SKILL}}
    study = Study(session if isinstance(session, Mapping) else Path(session), seed)
    if not study.settings.ask or len(study.classes) != 2 or not study.cues or study.rest_after:
        raise InputError("Questions need the table [ask] and two decoder.classes. Start from 'bci init bedside'.")
    if study.model and study.model.classes != tuple(dict.fromkeys(study.cues.values())):
        raise InputError("decoder.model has its classes in the other order, which would swap yes and no. Train anew.")
    if study.model and is_borrowed(study.model):
        raise InputError(
            "decoder.model was not trained on this person's trials, and for some people such a model swaps yes and no. "
            "Give it as decoder.prior instead, and calibrate."
        )
    study.components += Prompts(
        study, study.settings.ask, lambda sound: 0.0
    ).fixed  # so they are ready, or missed, first
    if simulate == "absent":
        person = study.settings.simulation.model_copy(update={"skill": 0.0})
        study.settings = study.settings.model_copy(update={"simulation": person})
    return study


def _listed(study: Study, questions: PathLike | None) -> tuple[YesNo, ...]:
    """Those of the session file, less its open ones if others are given; the checks come first."""
    asking = study.settings.ask
    assert asking
    with study.blaming("ask.file: "):
        path = Path(questions) if questions else asking.file and Path(study.folder.find(asking.file))
    own = [question for question in asking.questions if question.answer or not questions]
    return tuple(
        sorted([*own, *(read_questions(path, asking, study.notes) if path else ())], key=lambda q: not q.answer)
    )


def _pretend(interviewer: Interviewer, study: Study, simulate: str, seed: int | None) -> None:
    """The simulated patient does the first class's task on hearing the true answer, and otherwise the second's."""
    task, other = (next(marker for marker, name in study.cues.items() if name == own) for own in study.classes)
    interviewer.pretend = lambda word, truth, time: interviewer.cue_simulator(task if word == truth else other, time)
    interviewer.open_truth = simulate if simulate in (YES, NO) else None
    if seed is not None:
        interviewer.coin = random.Random(seed)


def _in_order(interviewer: Interviewer, listed: tuple[YesNo, ...], is_demo: bool) -> None:
    for question in listed:
        gate = interviewer.gate
        if not (gate.is_open or (question.answer and gate.is_assessed)):  # checks that can unlock nothing only tire
            if not is_demo or gate.was_contradicted:
                interviewer.notes.append(
                    f"The other questions were not asked, for lack of {' and '.join(gate.lacking)}."
                )
                return
            interviewer.override("a demonstration with the simulated patient")
        interviewer.ask(question)


@job
def ask(
    session: PathLike | Mapping[str, Any] | None = None,
    *,
    questions: PathLike | None = None,
    override: str | None = None,
    simulate: str | None = None,
    headless: bool = False,
    out: PathLike = "sessions",
    seed: int | None = None,
    network: bool = False,
    stop: threading.Event | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Give commands, assess them, train, and ask yes/no questions. ``answer`` is that to the last open one.

    A carer asks from the console; if ``headless``, the listed questions are asked in order. ``simulate`` is what a
    simulated patient answers: "yes", "no" or "absent". With it, ``session`` may be left out.
    """
    study, is_demo = _study(session, simulate, seed), session is None
    listed = _listed(study, questions)
    if override is not None and not override.strip():
        raise InputError("--override needs a reason, which goes into the record. Give one.")
    virtual = simulate is not None and (headless or is_demo)
    view: View = "console" if not headless else "none" if virtual else "terminal"
    mode = Mode(
        view=view, simulate=bool(simulate), virtual=virtual, network=network, controller=Interviewer, questions=listed
    )
    files = new_files(Path(out), study.settings.name, own_folder=True)
    whole = Session(study, files, mode, stop or threading.Event(), progress)
    with whole.running() as interviewer:
        assert isinstance(interviewer, Interviewer)
        if simulate:
            _pretend(interviewer, study, simulate, seed)
        interviewer.override(override or "")
        try:
            if not virtual and headless:
                interviewer.do("check")
            if (headless or is_demo) and not (study.model and override):
                interviewer.do("calibrate")
                interviewer.do("train")
            if headless:
                _in_order(interviewer, listed, is_demo)
            else:
                interviewer.runtime.pace()
                interviewer.serve()
        finally:
            interviewer.write_report()
    summary = interviewer.summary()
    opened = [asked for asked in summary["questions"] if not asked["known_answer"]]
    last = opened[-1] if opened else {"answer": UNDECIDED, "n_windows": 0}
    paths = {"folder": str(files.recording.parent), "report": str(interviewer.report.path)}
    return {key: last[key] for key in ("answer", "n_windows")} | summary | paths | {k: whole.result[k] for k in _KEPT}
