"""A session's training: on its own recordings, and on as much of what came before as can be kept."""

import tempfile
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np

from bci.common import Progress
from bci.config.study import Study
from bci.engine.stream_selection import as_in_branch
from bci.errors import InputError
from bci.printable import listing
from bci.recordings.participants import borrowing_of, owner_of
from bci.results import HeldOut, TrainResult
from bci.session.decoding import Decoding
from bci.session.filing.files import Files
from bci.session.start.earlier import (
    EARLIER_SESSIONS,
    EarlierSession,
    counted,
    fingerprints_in,
    names_of,
    sessions_behind,
)
from bci.session.start.models import Starting, write_model
from bci.session.start.rehearsal import STANDS_IN_FOR
from bci.session.start.survey import NO_TRIAL, Needs, Survey, Unfit, fingerprints_of, lacking, shares_enough, survey
from bci.training.dataset import TooFewTrials
from bci.training.model_warnings import is_borrowed, model_warnings
from decoders.model import Model
from decoders.model_file import load_model
from drivers.channels.labels import channel_key

# A model has only the channels that all its recordings have. Earlier sessions may cost it this share of them, and more
# only while there are too few trials without those sessions.
_MOST_LOST = 1 / 8
_ENOUGH_PER_CLASS = 10
_MOST_BYTES = 2 << 30  # of earlier recordings, which training holds in memory while the session records
_ALPHA = 0.05


class TodaysScore(TypedDict):
    """How a model did on the session's own trials, while they were held out."""

    n_trials: int
    accuracy: float
    p_value: float


@dataclass(frozen=True, kw_only=True)
class Trained:
    """A model that the session has trained, and what there is to say of it."""

    model: Model
    held_out: HeldOut | None
    today: TodaysScore | None  # None without earlier sessions, or without a trial of today
    sessions: list[Path]  # the folders of the earlier ones
    notes: list[str]
    warnings: list[str]

    @property
    def outcome(self) -> str:
        """The training in a sentence or two."""
        n_trials = self.model.training["n_trials"]
        chance = f"where chance is {1 / len(self.model.classes):.0%}"
        if not self.sessions:
            assert self.held_out
            return (
                f"Trained on {n_trials} trials: {self.held_out['accuracy']:.0%} correct when held out, "
                f"{chance} (p = {self.held_out['p_value']:.2g})."
            )
        earlier = f"{counted(len(self.sessions), 'earlier session')} ({names_of(self.sessions)})"
        today = self.today
        if today is None:
            return (
                f"Trained on {n_trials} trials of {earlier} and none of today, so it is not tested on today's signals."
            )
        outcome = (
            f"Trained on {counted(today['n_trials'], 'trial')} of today and {n_trials - today['n_trials']} of "
            f"{earlier}: {today['accuracy']:.0%} of today's correct when held out, {chance} "
            f"(p = {today['p_value']:.2g})."
        )
        if today["p_value"] > _ALPHA:
            outcome += " That does not show yet that it works today."
        return outcome


class _Attempt(NamedTuple):
    """What one try at training takes beside the session's own recordings."""

    sessions: list[EarlierSession]
    has_model_as_prior: bool


def _recordings_in(sessions: Sequence[EarlierSession]) -> list[Survey]:
    return [recording for session in sessions for recording in session.recordings]


def _todays_score(result: TrainResult, own: Sequence[Path]) -> TodaysScore | None:
    """The held-out scores of the session's own recordings, pooled."""
    from scipy.stats import combine_pvalues

    names = set(map(str, own))
    rows = [row for row in result["held_out_by_file"] if row["file"] in names and row["n_trials"]]
    if not rows:
        return None
    counts = np.array([row["n_trials"] for row in rows])
    p_values = np.clip([1.0 if row["p_value"] is None else row["p_value"] for row in rows], 1e-300, 1 - 1e-12)
    return {
        "n_trials": int(counts.sum()),
        "accuracy": float(np.average([row["accuracy"] for row in rows], weights=counts)),
        "p_value": float(combine_pvalues(p_values, method="stouffer", weights=np.sqrt(counts)).pvalue),
    }


@dataclass(kw_only=True)
class Training:
    """One press of Train. ``run`` never fails for the sake of an earlier session or of the file's model."""

    study: Study
    decoding: Decoding
    files: Files
    needs: Needs | None
    earlier: Sequence[EarlierSession]  # the participant's, oldest first
    n_own_trials: int
    dropped: Collection[str]
    keeps_model: bool  # whether what the file's model has learnt is carried on
    prior: Path | None  # the file's, if it may be used
    progress: Progress
    _unneeded: set[str] = field(default_factory=set)  # the electrodes and pairs that are dropped or fail today
    _notes: list[str] = field(default_factory=list)
    _warnings: list[str] = field(default_factory=list)

    def run(self) -> Trained:
        """Train, and write the model into the session's folder."""
        sessions = self._within_memory([*self._behind_given_model(), *self.earlier])
        self._unneeded = set(self.dropped)
        own = self._own_recordings(has_others=bool(sessions))
        sessions = self._affordable(sessions)
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, self.files.model.name)
            attempt, result = self._first_success(sessions, own, draft)
            model = load_model(draft)
        self._remark_on_channels(attempt.sessions, model)
        self._remark_on_given_model(attempt)
        if self.study.prior and not self.prior:
            self._warnings.append("Trained without decoder.prior, which is another person's.")
        folders = list(dict.fromkeys(session.folder for session in attempt.sessions))
        facts: dict[str, object] = {"participant": self.files.participant.code}
        if folders:
            facts[EARLIER_SESSIONS] = [
                f"{folder.absolute().parent.name}/{folder.absolute().name}" for folder in folders
            ]
        model = write_model(replace(model, training=model.training | facts), self.files.model, self._notes)
        warnings = model_warnings(model)
        return Trained(
            model=model,
            held_out=result["held_out"],
            today=_todays_score(result, own) if folders else None,
            sessions=folders,
            notes=[note for note in result["notes"] if note not in warnings] + self._notes,
            warnings=self._warnings + warnings,
        )

    def _own_recordings(self, *, has_others: bool) -> list[Path]:
        """The session's recordings that have trials. It has several once it has been resumed."""
        recordings = self.files.recordings
        if self.needs is None or (len(recordings) == 1 and not has_others):
            return recordings
        kept = []
        for path in recordings:
            try:
                self._unneeded.update(lacking([survey(path, self.needs)], self.needs)[0])
            except Unfit as reason:
                if str(reason) == NO_TRIAL:
                    continue
                if path != self.files.recording:  # of which training gives the full reason
                    self._warnings.append(f"This session's '{path.name}' is left out ({reason}).")
                    continue
            kept.append(path)
        return kept

    @property
    def _given(self) -> Model | None:
        """The file's model, if what it has learnt is to be kept."""
        model = self.study.model
        if model is None or not self.keeps_model or STANDS_IN_FOR in model.training:
            return None
        return model

    def _is_given_model_own(self) -> bool:
        """Whether the file's model may be taken for this participant's, so that its trials are theirs."""
        model = self._given
        code = self.files.participant.code
        if model is None or is_borrowed(model) or borrowing_of(model, code):
            return False
        return code is not None or owner_of(model) is None

    def _behind_given_model(self) -> list[EarlierSession]:
        model = self._given
        path = self.study.model_path
        if not (model and path and self.needs and self._is_given_model_own()):
            return []
        behind = sessions_behind(model, path, self.needs, self.files.participant.code, fingerprints_in(self.earlier))
        return [session for session in behind if session.folder.resolve() != self.files.folder.resolve()]

    def _within_memory(self, sessions: Sequence[EarlierSession]) -> list[EarlierSession]:
        """The newest of the ``sessions`` that can be loaded together."""
        kept: list[EarlierSession] = []
        for session in reversed(sessions):
            if sum(recording.n_bytes for recording in _recordings_in([session, *kept])) <= _MOST_BYTES:
                kept.insert(0, session)
            else:
                limit = f"{_MOST_BYTES / 2**30:g} GB"
                self._warnings.append(
                    f"'{session.folder.name}' is left out: earlier recordings may have {limit} in all."
                )
        return kept

    def _affordable(self, sessions: Sequence[EarlierSession]) -> list[EarlierSession]:
        """Those of the ``sessions`` whose trials are worth the channels that they lack. Newer ones are tried first."""
        needs = self.needs
        if needs is None:
            return []
        enough = _ENOUGH_PER_CLASS * len(set(needs.cues.values()))
        kept: list[EarlierSession] = []
        for session in reversed(sessions):
            if lacking(_recordings_in([*kept, session]), needs, self._unneeded)[1] <= _MOST_LOST:
                kept.append(session)
        for session in reversed(sessions):
            if session in kept:
                continue
            is_needed = self.n_own_trials + sum(other.n_trials for other in kept) < enough
            if is_needed and shares_enough(_recordings_in([*kept, session]), needs, self._unneeded):
                kept.append(session)
            else:
                sites = listing(lacking(session.recordings, needs, self._unneeded)[0])
                self._warnings.append(f"'{session.folder.name}' is left out, or the model would have to lose {sites}.")
        return [session for session in sessions if session in kept]

    def _attempts(self, sessions: list[EarlierSession]) -> Iterator[_Attempt]:
        """All sessions, all but each one, and none. Where they lack the trials of the file's model, it is the prior."""
        choices = [sessions]
        if len(sessions) > 1:
            choices += [[other for other in sessions if other is not session] for session in sessions]
        if sessions:
            choices.append([])
        for choice in choices:
            if self._given and not fingerprints_of(self._given) & fingerprints_in(choice):
                yield _Attempt(choice, has_model_as_prior=True)
            yield _Attempt(choice, has_model_as_prior=False)

    def _train(self, attempt: _Attempt, own: Sequence[Path], output: Path) -> TrainResult:
        prior = self.prior
        if attempt.has_model_as_prior and self._given and self.study.model_path:
            prior = output.with_name("prior.model")  # its own file may have been replaced since the session began
            Starting(self._given, self.study.model_path).copy_to(prior)
        paths = [*(recording.path for recording in _recordings_in(attempt.sessions)), *own] or [self.files.recording]
        modality = self.needs.modality if self.needs and attempt.sessions else None
        return self.decoding.train(paths, output, self.progress, self.dropped, prior=prior, modality=modality)

    def _first_success(
        self, sessions: list[EarlierSession], own: Sequence[Path], output: Path
    ) -> tuple[_Attempt, TrainResult]:
        """The first attempt that gives a model. If none does, the error is that of the session's own recordings."""
        *attempts, last = self._attempts(sessions)
        cause = ""  # why all the sessions together could not be trained on
        for attempt in attempts:
            try:
                result = self._train(attempt, own, output)
                break
            except (InputError, OSError, MemoryError) as error:
                if attempt.sessions == sessions and not attempt.has_model_as_prior:
                    if isinstance(error, TooFewTrials):  # leaving sessions out cannot mend that
                        raise
                    cause = str(error) or "There is too little memory."
        else:
            attempt = last
            result = self._train(last, own, output)
        left_out = [session.folder for session in sessions if session not in attempt.sessions]
        if left_out:
            self._warnings.append(f"Trained without {names_of(left_out)}, after this failure: {cause}")
        return attempt, result

    def _remark_on_channels(self, sessions: Sequence[EarlierSession], model: Model) -> None:
        """Name the channels that work today, and that the earlier sessions have cost the model."""
        needs = self.needs
        if needs is None:
            return
        sites = lacking(_recordings_in(sessions), needs, self._unneeded)[0]
        kept = {channel_key(site) for branch in model.branches for site in as_in_branch(sites, branch)}
        lost = [site for site in sites if channel_key(site) not in kept]
        at_fault = [session.folder for session in sessions if set(lost) & set(lacking(session.recordings, needs)[0])]
        if lost:
            self._warnings.append(
                f"The model does without {listing(lost)}: dropped, failed or absent in {names_of(at_fault)}. "
                "Starting afresh would avoid that."
            )

    def _remark_on_given_model(self, attempt: _Attempt) -> None:
        """Say how much of the file's model the new one keeps."""
        given = self.study.model
        if given is None or self.study.model_path is None:
            return
        name = f"'{self.study.model_path.name}'"
        found = fingerprints_of(given) & fingerprints_in(attempt.sessions)
        if attempt.has_model_as_prior:
            why = "Its recordings are not beside it" if self._is_given_model_own() else "Its trials may be another's"
            part = "EEG decoder" if len(given.branches) > 1 else "decoder"
            self._notes.append(f"The model {name} is kept as the prior of the new {part}. {why}.")
        elif STANDS_IN_FOR in given.training:
            self._notes.append(f"A real session would keep what {name} has learnt. Its stand-in is not kept.")
        elif not self.keeps_model:
            self._warnings.append(f"The new model takes the place of {name}, and has nothing of it.")
        elif not found:
            self._warnings.append(
                f"The new model has nothing of {name}: no recording of this person beside it holds its trials, and it "
                "cannot be the prior of this decoder."
            )
        elif found != fingerprints_of(given):
            share = len(found) / len(fingerprints_of(given))
            self._warnings.append(
                f"The new model has only {share:.0%} of the trials of {name}. The rest was not found."
            )
        elif given.training.get("n_earlier_trials") and not self.prior:
            self._warnings.append(f"The new model has the trials of {name}, but not the prior that it started from.")
