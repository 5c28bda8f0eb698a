"""Whether a patient's earlier assessment and model may stand in for today's commands.

Only the newest assessment of the same commands can. Today's checks are needed all the same, and the bound on false
answers does not rest on the assessment.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from bci.assessment.statements import DETECTED, INSUFFICIENT, MUSCLE_UNCHECKED, verdict_headline
from bci.bedside.history.entries import Assessed, Checked, SessionHistory, local_now, read_history
from bci.config.study import Study
from bci.options.commands import ALPHA
from bci.session.decoding import Decoding
from bci.session.start.earlier import find_sessions
from bci.session.start.models import newest_model
from bci.session.start.point import Offer
from bci.session.start.survey import Needs, fingerprints_of

MOST_DAYS = 14
_CLOCK_SLACK = timedelta(hours=1)  # by which an earlier session may seem to lie in the future


class NotCarried(Exception):
    """The earlier assessment does not hold today. The message is the reason."""


@dataclass(frozen=True)
class EarlierAssessment:
    """An assessment that holds today, and the folder of its session."""

    entry: Assessed
    folder: Path

    @property
    def day(self) -> str:
        """The date on which it was made."""
        return f"{self.entry.time:%Y-%m-%d}"

    def as_data(self) -> dict[str, Any]:
        """The assessment as it stands in the recording's log and in the result."""
        data = self.entry.model_dump(include={"verdict", "p_value", "alpha", "n_trials", "qualifications"})
        return data | {"emg": None, "carried_from": self.folder.name, "day": self.day}


def _is_plain_detection(entry: Assessed) -> bool:
    """Whether nothing was found that could explain a detection away. A cap without a rim cannot be helped."""
    return entry.verdict == DETECTED and all(each.kind == MUSCLE_UNCHECKED for each in entry.qualifications)


def _require_fresh(entry: Assessed, now: datetime) -> None:
    age = now - entry.time
    if age > timedelta(days=MOST_DAYS):
        raise NotCarried(f"the assessment of {entry.time:%Y-%m-%d} is over {MOST_DAYS} days old")
    if age < -_CLOCK_SLACK:
        raise NotCarried(f"the assessment is dated {entry.time:%Y-%m-%d %H:%M}, in the future. Check the clock")


def newest_assessment(
    histories: Sequence[SessionHistory], classes: Mapping[str, str], *, is_simulated: bool, now: datetime
) -> EarlierAssessment | None:
    """The assessment that holds ``now``, from a patient's ``histories`` in order. None if they were never assessed.

    Raises ``NotCarried`` if they were, and it does not hold.
    """
    candidate: EarlierAssessment | None = None
    obstacle = None
    checks: list[bool] = []  # whether each was passed, since the candidate
    n_misses = 0  # assessments without a plain detection, each of which was another chance of a false one
    n_tries = 0
    for history in histories:
        began = history.began
        if began and began.simulated != is_simulated:
            continue
        is_same_task = began is not None and list(began.classes.items()) == list(classes.items())
        for entry in history.entries:
            if isinstance(entry, Assessed) and entry.verdict != INSUFFICIENT:
                if is_same_task:
                    candidate = EarlierAssessment(entry, history.folder)
                    obstacle = None
                    checks = []
                    n_tries = n_misses + 1
                n_misses += not _is_plain_detection(entry)
            elif isinstance(entry, Checked) and is_same_task:
                checks.append(entry.passed)
        if history.problem:
            obstacle = f"'{history.folder.name}' may hold a newer result, and {history.problem}"
    if obstacle:
        raise NotCarried(obstacle)
    if candidate is None:
        if any(history.of_kind(Assessed) for history in histories):
            raise NotCarried("no earlier verdict is on these commands, and on signals that are as real as today's")
        return None
    entry = candidate.entry
    if not _is_plain_detection(entry):
        raise NotCarried(f"the newest assessment, of {candidate.day}, is “{verdict_headline(entry.model_dump())}”")
    _require_fresh(entry, now)
    if checks and not checks[-1]:
        raise NotCarried("an answer has been wrong or contradicted since, and the checks were not passed after that")
    if not checks and (entry.p_value is None or entry.p_value * n_tries > min(entry.alpha, ALPHA.default)):
        raise NotCarried(
            f"the detection of {candidate.day} is not significant when corrected for being try number {n_tries}, and "
            "no checks have borne it out"
        )
    return candidate


class CarryOver:
    """Looks for what a session can take from its patient's earlier ones.

    After each ``look``, ``found`` is the assessment that holds, or ``reason`` says why an earlier one does not.
    """

    def __init__(self, study: Study, decoding: Decoding, *, is_simulated: bool) -> None:
        self._study = study
        self._decoding = decoding
        self._is_simulated = is_simulated
        self.found: EarlierAssessment | None = None
        self.reason: str | None = None

    def look(self, folders: Sequence[Path], needs: Needs, code: str) -> Offer | None:
        """The model that goes with an assessment which still holds, among a patient's session ``folders``."""
        self.found = None
        self.reason = None
        histories = list(filter(None, map(read_history, folders)))
        try:
            found = newest_assessment(histories, self._study.cues, is_simulated=self._is_simulated, now=local_now())
            offer = self._offer(found, needs, code) if found else None
        except NotCarried as reason:
            self.reason = str(reason)
            return None
        self.found = found
        return offer

    def _offer(self, found: EarlierAssessment, needs: Needs, code: str) -> Offer:
        """That session's model, if its recording and it are this person's and fit today's signals."""
        study = self._study
        search = find_sessions([found.folder], needs, code)
        if not search.sessions:
            causes = ", ".join(search.passed_over) or "no recording"
            raise NotCarried(f"the session of {found.day} does not fit today's ({causes})")
        (session,) = search.sessions
        notes: list[str] = []
        starting = newest_model([session], study, code, list(needs.rates), self._decoding.check_streams, notes)
        if starting is None:
            cause = notes[0].rpartition("passed over: ")[2].rstrip(".") if notes else "it has none"
            raise NotCarried(f"the model of {found.day} cannot be used ({cause})")
        if set(starting.model.modalities) != set(needs.rates):
            raise NotCarried(f"the assessment of {found.day} had a signal that today's session lacks")
        if not fingerprints_of(starting.model) & session.fingerprints:
            raise NotCarried(f"the model of {found.day} was not trained on the commands that were assessed")
        if study.model and not fingerprints_of(study.model) & session.fingerprints:
            raise NotCarried(f"decoder.model was not trained on the commands of {found.day}. Remove that key")
        return Offer(session, None if study.model else starting, f"the assessment of {found.day} and its model")
