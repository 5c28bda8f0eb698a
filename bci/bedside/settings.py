"""Checking the options and the session file of ``bci ask``, before anything is opened."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bci.bedside.prompts import fixed_sounds
from bci.bedside.question_file import read_questions
from bci.bedside.simulated_patient import ABSENT
from bci.common import PathLike
from bci.config.study import Study
from bci.errors import InputError
from bci.session.hearing.patients import simulate_patient
from bci.spelling import option
from bci.training.model_warnings import is_borrowed
from drivers.simulator.settings import PATIENTS
from paradigms.yes_no.questions import YesNo
from paradigms.yes_no.sequential_test import NO, YES

_DEMO_SKILL = 2.0


def check_options(*, is_demo: bool, simulate: str | None, seed: int | None, override: str | None) -> None:
    """Raise ``InputError`` for options that do not go together. ``is_demo`` means that no session was given."""
    if simulate not in (None, YES, NO, ABSENT, *PATIENTS):
        kinds = ", ".join(PATIENTS)
        raise InputError(f"{option('simulate')} must be yes, no or absent, or one of {kinds}; got {simulate!r}.")
    if simulate is None and is_demo:
        raise InputError(f"Give a file from 'bci init bedside', or try it with {option('simulate', YES)}.")
    if simulate is None and seed is not None:
        raise InputError(
            f"{option('seed')} is only for {option('simulate')}: a real question needs a coin that nobody can foresee."
        )
    if override is not None and not override.strip():
        raise InputError(f"{option('override')} needs a reason, which goes into the record. Give one.")


def demo_settings(preset_text: str, seed: int | None) -> dict[str, Any]:
    """The session of the demonstration: a preset's, with a skilled simulated patient."""
    return tomllib.loads(preset_text) | {"simulation": {"seed": max(seed or 0, 0), "skill": _DEMO_SKILL}}


def bedside_study(session: PathLike | Mapping[str, Any], simulate: str | None, seed: int | None) -> Study:
    """Read a session for questions. Raises ``InputError`` if it cannot ask any, or might swap yes and no."""
    study = Study(session if isinstance(session, Mapping) else Path(session), seed, is_rehearsal=simulate is not None)
    if not study.settings.ask or len(study.classes) != 2 or not study.cues or study.rest_after:
        raise InputError("Questions need the table [ask] and two decoder.classes. Start from 'bci init bedside'.")
    if study.model and study.model.classes != tuple(dict.fromkeys(study.cues.values())):
        raise InputError("decoder.model has its classes in the other order, which would swap yes and no. Train anew.")
    if study.model and is_borrowed(study.model):
        raise InputError(
            "decoder.model was not trained on this person's trials, and for some people such a model swaps yes and no. "
            "Give it as decoder.prior instead, and calibrate."
        )
    study.components += fixed_sounds(study, study.settings.ask)  # so that they are rendered, or missed, at the start
    if simulate == ABSENT:
        unskilled = study.settings.simulation.model_copy(update={"skill": 0.0})
        study.settings = study.settings.model_copy(update={"simulation": unskilled})
    elif simulate in PATIENTS:
        simulate_patient(study, simulate)
    return study


def listed_questions(study: Study, file: PathLike | None) -> tuple[YesNo, ...]:
    """The session's questions, with the checks first. A ``file`` replaces its open questions and its own file."""
    asking = study.settings.ask
    assert asking
    if file:
        questions = [question for question in asking.questions if question.answer]
        questions += read_questions(Path(file), asking, study.notes)
    else:
        questions = list(asking.questions)
        if asking.file:
            with study.blaming("ask.file: "):
                path = Path(study.folder.find(asking.file))
            questions += read_questions(path, asking, study.notes)
    return tuple(sorted(questions, key=lambda question: question.answer is None))
