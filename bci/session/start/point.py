"""What a session starts from, and the model that it has at each moment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bci.common import Progress, Result
from bci.config.study import Study
from bci.errors import InputError
from bci.recordings.participants import BORROWED, Borrowing, borrowing_of, owner_of
from bci.recordings.session_folder import sessions_of
from bci.session.decoding import Decoding
from bci.session.filing.files import Files
from bci.session.filing.ownership import borrowings
from bci.session.start.earlier import EARLIER_SESSIONS, EarlierSession, Search, counted, find_sessions, names_of
from bci.session.start.models import Starting, newest_model, write_model
from bci.session.start.resuming import EARLIER, RETIRED, TRAINED, state_before
from bci.session.start.survey import Needs
from bci.session.start.training import Trained, Training
from bci.spelling import option
from bci.training.model_warnings import model_warnings
from decoders.model import Model


@dataclass(frozen=True, kw_only=True)
class Hooks:
    """What a starting point does to its running session."""

    use_model: Callable[[Model], None]
    retire_model: Callable[[], None]
    log: Callable[..., None]  # writes an event to the recording
    say: Callable[[str], None]
    warn: Callable[[str], None]
    has_operator: bool  # at the console, where the earlier sessions can be declined


@dataclass(frozen=True)
class Offer:
    """One earlier session to start from, whose trials are not trained on again."""

    session: EarlierSession
    model: Starting | None  # None if the session file names it
    words: str  # what is offered


Chooser = Callable[[Sequence[Path], Needs, str], Offer | None]  # takes a person's folders, oldest first, and their code


class StartingPoint:
    """A session's models: the one that its file names, its participant's newest, and those that it trains.

    It looks for the participant's earlier sessions when it is made, which is before anything is recorded, and again
    whenever the code changes. Only a session that ``continues`` does so; the others train on their own trials alone,
    and may ``choose_with`` rules of their own what they start from.
    With ``is_fresh``, what is found is offered but not used. All methods are for the session's own thread.
    """

    def __init__(self, study: Study, decoding: Decoding, files: Files, *, continues: bool, is_fresh: bool) -> None:
        self._study = study
        self._decoding = decoding
        self._files = files
        self.continues = continues
        self._before = state_before(study, files)
        self._is_wanted = not (is_fresh or self._before.is_fresh)
        self.is_trained = self._before.is_trained  # whether Train or feedback has come since the last calibration
        self._has_calibrated = False
        self._needs = decoding.needs()
        self._search = Search()
        self._ready: Starting | None = None  # the newest earlier model, which goes to work when feedback begins
        self._model_notes: list[str] = []  # on the earlier models that do not fit
        self._given = Starting(study.model, study.model_path) if study.model and study.model_path else None
        self._withheld: list[Borrowing] = []  # the file's model and prior, while they wait for the choice to borrow
        self._trained = self._before.trained  # the last training
        self._hooks: Hooks
        self._chooser: Chooser | None = None
        self._offer: Offer | None = None
        self.listeners: list[Callable[[], None]] = []  # told at the start, and when what it starts from changes
        self._look()
        if not (self.is_used or self._before.model):
            study.require_calibration()

    # The state, which is cheap to read

    @property
    def found(self) -> str:
        """The participant's earlier sessions that fit, in a few words. It is empty if there are none."""
        if self._offer:
            return self._offer.words
        sessions = self._search.sessions
        if not sessions:
            return ""
        n_trials = sum(session.n_trials for session in sessions)
        return f"{counted(len(sessions), 'earlier session')} ({counted(n_trials, 'trial')})"

    @property
    def is_used(self) -> bool:
        """Whether the session starts from earlier ones."""
        return self._is_wanted and bool(self._search.sessions)

    @property
    def withheld(self) -> str | None:
        """The code of the other person whose model or prior the file names, until ``borrow`` is called."""
        return self._withheld[0]["owner"] if self._withheld else None

    @property
    def can_borrow(self) -> bool:
        """Whether another person's model can be chosen in this kind of session."""
        return self.continues

    @property
    def model(self) -> Model | None:
        """The model that feedback would use now."""
        if self._decoding.model is None and self.is_used and self._ready:
            return self._ready.model
        return self._decoding.model

    @property
    def model_path(self) -> Path | None:
        """The file that this model comes from, or stands in for."""
        model = self.model
        if model is None:
            return None
        for starting in (self._given, self._ready):
            if starting and starting.model.sha256 == model.sha256:
                return starting.origin
        return self._files.model

    # Starting

    def _earlier_folders(self, code: str) -> list[Path]:
        """The person's sessions, less this one and any that began after it, as those of a resumed one may have."""
        folders = sessions_of(self._files.out, code)
        places = [folder.resolve() for folder in folders]
        own = self._files.folder.resolve()
        return folders[: places.index(own)] if own in places else folders

    def choose_with(self, chooser: Chooser | None) -> None:
        """Let ``chooser`` pick among the earlier sessions. Without one, none is on offer."""
        self._chooser = chooser
        self._look()

    def _look(self) -> None:
        self._offer = None
        self._search = Search()
        self._ready = None
        self._model_notes = []
        code = self._files.participant.code
        needs = self._needs
        if not (code and needs and needs.rates):
            return
        if self._chooser:
            self._offer = self._chooser(self._earlier_folders(code), needs, code)
        if self._offer:
            self._search = Search([self._offer.session])
            self._ready = self._offer.model
        if not self.continues:
            return
        self._search = find_sessions(self._earlier_folders(code), needs, code)
        if self._given is None or self._is_withheld(self._given.model):
            check = self._decoding.check_streams
            self._ready = newest_model(
                self._search.sessions, self._study, code, list(needs.rates), check, self._model_notes
            )

    def begin(self, hooks: Hooks) -> None:
        """Put a resumed session's model or the file's to work, and say what the session starts from."""
        self._hooks = hooks
        self._files.participant.listeners.append(self._follow_code)
        resumed = self._before.model
        if resumed:
            try:
                self._decoding.check_streams(resumed)
                hooks.use_model(resumed)
            except InputError as error:
                self._before.problem = str(error)
                self._trained = None
                self.is_trained = False
        if self._before.problem:
            hooks.warn(self._resumption_note)
        self._use_given()
        self._announce()

    @property
    def _resumption_note(self) -> str:
        return f"The model from before the session was cut short cannot be used. {self._before.problem}"

    def _is_withheld(self, model: Model) -> bool:
        return bool(self._withheld and borrowing_of(model, self._files.participant.code))

    def _use_given(self) -> None:
        """Decode with the file's model, unless the session has one of its own or may not."""
        given = self._given
        if given is None or self._trained or self._is_withheld(given.model):
            return
        if self._decoding.model is None or self._is_in_use(self._ready):
            self._hooks.use_model(given.copy_to(self._files.model))

    def _is_in_use(self, starting: Starting | None) -> bool:
        model = self._decoding.model
        return bool(model and starting and model.sha256 == starting.model.sha256)

    def _opening_notes(self) -> list[str]:
        code = self._files.participant.code
        if not self.continues:
            return []
        if not self._is_wanted:
            return [f"Starting afresh, without {self.found} of {code}."] if self.found else []
        notes = [*self._search.notes, *self._model_notes]
        if not self.found:
            return notes
        names = names_of(session.folder for session in self._search.sessions)
        start = f"Starting from {self.found} of {code}: {names}. Train adds those trials to today's."
        if self._ready:
            start += f" The model of '{self._ready.origin.parent.name}' is ready for feedback."
        if not self._hooks.has_operator:
            start += f" To start afresh, add {option('fresh')}."
        return [*notes, start]

    def _announce(self) -> None:
        if self.continues and self._files.participant.code:
            folders = [str(session.folder) for session in self._search.sessions] if self.is_used else []
            self._hooks.log(EARLIER, sessions=folders, fresh=not self._is_wanted)
        for note in self._opening_notes():
            self._hooks.say(note)
        for listener in self.listeners:
            listener()

    # Changes while the session runs

    def _retire(self, reason: str) -> None:
        assert self._decoding.model
        self._hooks.log(RETIRED, model_sha256=self._decoding.model.sha256)
        self._hooks.retire_model()
        self._trained = None
        self.is_trained = False
        self._hooks.say(f"The model is out of use, since {reason}.")

    def _retire_what_came_from_earlier(self) -> None:
        """Take the model out of use if it is an earlier session's, or was trained on earlier ones."""
        is_trained_on_them = self.is_used and self._trained is not None and bool(self._trained.sessions)
        if self._is_in_use(self._ready) or is_trained_on_them:
            self._retire("it came from the earlier sessions")

    def use_earlier(self, is_wanted: bool) -> None:
        """Start from the earlier sessions, or afresh."""
        if is_wanted == self._is_wanted:
            return
        if not is_wanted:
            self._retire_what_came_from_earlier()
        self._is_wanted = is_wanted
        self._use_given()
        self._announce()

    def _follow_code(self) -> None:
        """Change to the earlier sessions of a new code, and hold back any model that is then another person's."""
        participant = self._files.participant
        self._retire_what_came_from_earlier()
        self._withheld = [] if participant.may_borrow else borrowings(self._study, participant.code, may_borrow=True)
        model = self._decoding.model
        if model and self._withheld and (self._trained or self._is_withheld(model)):
            self._retire(f"it comes from {self.withheld}")
        self._look()
        self._use_given()
        self._announce()
        self._sign_model()

    def _sign_model(self) -> None:
        """Put the code into a model that was trained before there was one."""
        trained = self._trained
        code = self._files.participant.code
        if trained and code and owner_of(trained.model) is None:
            signed = replace(trained.model, training=trained.model.training | {"participant": code})
            self._adopt(replace(trained, model=write_model(signed, self._files.model, [])))

    def borrow(self) -> None:
        """Use the other person's model or prior that is withheld, and put that on record. It holds for this code."""
        if not (self._withheld and self.can_borrow):
            return
        for borrowing in self._withheld:
            self._hooks.log(BORROWED, **borrowing)
        self._hooks.say(f"{self.withheld}'s model is borrowed, and the recording says so.")
        self._withheld = []
        self._use_given()

    def _adopt(self, trained: Trained) -> None:
        self._trained = trained
        self._hooks.use_model(trained.model)
        self._hooks.log(
            TRAINED,
            model_sha256=trained.model.sha256,
            earlier_sessions=list(map(str, trained.sessions)),
            held_out_today=trained.today,
        )

    def begin_phase(self, *, feedback: bool) -> None:
        """Note that calibration or ``feedback`` begins. For lack of another, an earlier model goes to work."""
        self.is_trained = feedback
        self._has_calibrated |= not feedback
        if feedback and self._decoding.model is None and self.is_used and self._ready:
            self._hooks.use_model(self._ready.copy_to(self._files.model))
            for warning in model_warnings(self._ready.model):
                self._hooks.warn(warning)

    def train(self, n_own_trials: int, dropped: list[str], progress: Progress) -> None:
        """Train a model, decode with it, and say how it did."""
        prior = self._study.prior
        trained = Training(
            study=self._study,
            decoding=self._decoding,
            files=self._files,
            needs=self._needs,
            earlier=self._search.sessions if self.is_used and self.continues else [],
            n_own_trials=n_own_trials,
            dropped=dropped,
            keeps_model=self.continues and not (self._given and self._is_withheld(self._given.model)),
            prior=prior.path if prior and not self._is_withheld(prior.model) else None,
            progress=progress,
        ).run()
        self._adopt(trained)
        self.is_trained = True
        for note in trained.notes:
            self._hooks.say(note)
        for warning in trained.warnings:
            self._hooks.warn(warning)
        self._hooks.say(trained.outcome)

    # The result

    def _sessions_in_model(self) -> list[Path]:
        """The earlier sessions that the last training used, or else the one whose model was put to work."""
        if self._trained:
            return self._trained.sessions
        return [self._ready.origin.parent] if self._ready and self._is_in_use(self._ready) else []

    @property
    def notes(self) -> list[str]:
        """What the session's result says of its start and its last training."""
        notes = self._opening_notes()
        trained = self._trained
        if trained:
            notes += [*trained.notes, *trained.warnings]
            if trained.sessions:
                notes.append(trained.outcome)
        elif self._ready and self._is_in_use(self._ready):
            notes += model_warnings(self._ready.model)
        elif self._is_in_use(self._given) and self._has_calibrated and self._study.cues:
            notes.append("Nothing was trained, so decoder.model was used as it is, without the calibration's trials.")
        if self._withheld:
            notes.append(
                f"The session file names a model of {self.withheld}, which was not borrowed and is out of use."
            )
        if self._before.problem:
            notes.append(self._resumption_note)
        return notes

    def summary(self) -> Result:
        """The keys of the session's result that describe its last training."""
        trained = self._trained
        return {
            "held_out": trained.held_out if trained else None,
            "held_out_today": trained.today if trained else None,
            EARLIER_SESSIONS: list(map(str, self._sessions_in_model())),
        }
