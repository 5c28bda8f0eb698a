"""How often an answer stands that should not: for patients who pass the checks and then fail, and for nobody.

``rules`` runs the session's own rules on synthetic decoder scores. ``sessions`` runs a few whole simulated sessions, to
show that the two agree. Name the parts to run, or none for both.
"""

import logging
import shutil
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import bci
from bci.bedside.record import STANDING, Exchange
from benchmarks.answers.lines import percentage
from benchmarks.common import Target, run_targets
from paradigms.yes_no.sequential_test import UNDECIDED
from tests.support.cueing import bedside
from tests.support.references.interviews import (
    CHECKS,
    TRUTH,
    Patient,
    after_the_checks,
    agreeable,
    always_no,
    always_yes,
    asleep,
    obedient,
    open_questions,
    run_session,
)

N_SESSIONS = 500
N_OPEN = 5
N_PEOPLE = 3  # in whole sessions
N_WITH_NOBODY = 2000
MOST_PERCENT = 5.0
CONFIRMATIONS = ("opposite", "reversed", "known")
PATIENTS = {
    'responds to every "yes"': always_yes,
    'responds to every "no"': always_no,
    "agrees with everything": agreeable,
    "falls asleep": asleep,
}


def _share(flags: Sequence[bool]) -> str:
    return f"{sum(flags)} of {len(flags)}, {percentage(flags).strip()}"


def _sessions(
    later: Patient, confirmation: str, rng: np.random.Generator, most_windows: int = 0
) -> list[list[Exchange]]:
    """The open questions of each of ``N_SESSIONS`` sessions in which the opening checks were passed.

    The patient changes to ``later`` at the first open question, or up to ``most_windows`` after it.
    """
    questions = [*CHECKS, *open_questions(N_OPEN, with_opposites=confirmation == "opposite")]
    found: list[list[Exchange]] = []
    while len(found) < N_SESSIONS:
        patient = after_the_checks(later, int(rng.integers(most_windows + 1)))
        interview = run_session(patient, questions, rng, can_reverse=confirmation != "known")
        asked = [exchange for exchange in interview.exchanges if exchange.is_open]
        if asked:
            found.append(asked)
    return found


def _with_any(asked: list[list[Exchange]], test: Callable[[Exchange], bool]) -> list[bool]:
    return [any(map(test, exchanges)) for exchanges in asked]


def _has_first_answer(exchange: Exchange) -> bool:
    return exchange.rounds[0].answer != UNDECIDED


def _stands(exchange: Exchange) -> bool:
    return exchange.status == STANDING


def _stands_wrongly(exchange: Exchange) -> bool:
    return _stands(exchange) and exchange.answer != TRUTH


def rules(folder: Path) -> list[Target]:
    """Sessions of five open questions, with a decoder that is right in 85 % of windows while the patient responds."""
    rng = np.random.default_rng(0)
    targets = []
    for confirmation in CONFIRMATIONS:
        print(f"Confirmed by: {confirmation}. Sessions with any answer that ...")
        for title, later in PATIENTS.items():
            asked = _sessions(later, confirmation, rng)
            standing = _with_any(asked, _stands)
            print(f"  {title}")
            print(f"    came in the first round: {_share(_with_any(asked, _has_first_answer))}")
            print(f"    was confirmed: {_share(_with_any(asked, lambda exchange: exchange.is_confirmed))}")
            print(f"    stands: {_share(standing)}")
            targets.append(Target(f"{title}, {confirmation}, %", 100 * float(np.mean(standing)), most=MOST_PERCENT))
            if later in (always_yes, asleep):
                wrong = _with_any(_sessions(later, confirmation, rng, most_windows=80), _stands_wrongly)
                print(f"    stands and is wrong, if the change comes up to 80 windows later: {_share(wrong)}")
        asked = _sessions(obedient, confirmation, rng)
        print(f"  responds throughout\n    stands and is wrong: {_share(_with_any(asked, _stands_wrongly))}")
        print(f"    of all questions, stands: {_share([_stands(each) for exchanges in asked for each in exchanges])}")

    questions = [*CHECKS, *open_questions(N_OPEN, with_opposites=False)]
    nobody = [run_session(asleep, questions, rng) for _ in range(N_WITH_NOBODY)]
    answered = [each.answer != UNDECIDED for one in nobody for exchange in one.exchanges for each in exchange.rounds]
    print(f"Nobody responds, after a false detection: rounds with an answer {_share(answered)}")
    print(f"  sessions with an answer that stands {_share(_with_any([one.exchanges for one in nobody], _stands))}")
    return [*targets, Target("nobody responds, rounds answered, %", 100 * float(np.mean(answered)), most=MOST_PERCENT)]


def _ask(session: dict[str, Any], patient: str, out: Path, seed: int) -> dict[str, Any]:
    return dict(bci.ask(session, participant="P01", simulate=patient, headless=True, out=out, seed=seed))


def sessions(folder: Path) -> list[Target]:
    """Second days of simulated patients with EEG, in short trials. Each begins from a copy of that person's first."""
    logging.getLogger("bci").setLevel(logging.ERROR)
    results: dict[str, list[dict[str, Any]]] = {"always-yes": [], "falls-asleep": []}
    for person in range(N_PEOPLE):
        first_day = folder / f"person-{person}"
        session = bedside(questions=[])
        session["simulation"] |= {"seed": person, "hearing": 1}
        _ask(session, "yes", first_day, person)
        for patient, with_opposites in product(results, (True, False)):
            questions = [*CHECKS, *open_questions(2, with_opposites=with_opposites)]
            session["ask"]["questions"] = [question.model_dump(exclude_none=True) for question in questions]
            out = shutil.copytree(first_day, folder / f"{person}-{patient}-{with_opposites}")
            results[patient].append(_ask(session, patient, out, 2 * person + with_opposites))
    targets = []
    for patient, days in results.items():
        asked = [[each for each in day["questions"] if each["known_answer"] is None] for day in days]
        standing = [any(each["standing"] for each in questions) for questions in asked if questions]
        print(f"{patient}: {len(standing)} of {len(days)} passed the checks; an answer stands in {_share(standing)}")
        targets.append(Target(f"{patient}, whole sessions, %", 100 * float(np.mean(standing)), most=MOST_PERCENT))
    return targets


if __name__ == "__main__":
    run_targets([rules, sessions])
