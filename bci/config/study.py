"""A session's settings, checked against each other and drawn into trials."""

import math
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomli_w

from bci.config.calibration import with_calibration_of
from bci.config.loader import Folder, name_of, read_settings
from bci.config.schema import SessionSettings
from bci.config.spelling import session_spelling
from bci.errors import InputError
from bci.spelling import option
from bci.training.adapting import with_adaptation
from bci.training.dataset import LEAST_TRIALS
from bci.training.labelling import MAX_CLASSES, class_names
from bci.training.loading import settings_and_prior
from bci.training.prior import READY_MADE, READY_MADE_PATH
from decoders.branch_plan import plan_branches
from decoders.errors import DecoderError
from decoders.model import MODALITIES, REST, Model
from decoders.model_file import load_model
from paradigms.plan import Trial, components_of, phase_of, plan, steps_of
from paradigms.run.runner import ABORT, FINISHED, KEY, PAUSE, RESUME
from paradigms.schema.base import DesignError, as_data, choose
from paradigms.schema.components import Choice, Feedback, Keys, Outcome, keys_of
from paradigms.yes_no.questions import PROMPT, WINDOW, WORD

_RUNNER_MARKERS = (PAUSE, RESUME, ABORT, FINISHED)  # those that the cue runner sends itself
_QUESTION_MARKERS = (WINDOW, f"{WORD}yes", f"{WORD}no", PROMPT)
_MOST_CODES = 255


class Study:
    """A session file, checked and drawn into trials.

    Whatever can be wrong with the settings alone is found here, before a device or a recording is opened.

    ``markers`` are all that the routines can send, and ``cues`` maps those that start a trial to their classes.
    ``decoding`` and ``prior`` are what a decoder is trained with, and ``model`` is one to start with instead.

    Args:
        session: The file, or its tables.
        seed: In place of the file's.
        is_rehearsal: Whether the file's model may be absent. There is then a ``model_path``, and no ``model``.
        n_calibration: The number of trials before the feedback, in place of the file's.
        may_continue: Whether earlier sessions may make up for too short a calibration. If there turn out to be none,
            the caller calls ``require_calibration``.
    """

    def __init__(
        self,
        session: str | Path | Mapping[str, Any],
        seed: int | None = None,
        *,
        is_rehearsal: bool = False,
        n_calibration: int | None = None,
        may_continue: bool = False,
    ) -> None:
        self.notes: list[str] = []
        self._name = name_of(session)
        self._is_rehearsal = is_rehearsal
        self.is_calibration_chosen = n_calibration is not None
        settings = read_settings(session, self.notes)
        self.seed = _choose_seed(seed, settings)
        self.settings: SessionSettings = settings.model_copy(update={"seed": self.seed})
        self.folder = Folder(settings.folder, self.notes)

        undrawn: list[Trial] = []  # for the conditions that this seed leaves out, which are checked too
        self.trials = self.draw(0, undrawn)
        self._note_unused_routines()
        possible_trials = self.trials + undrawn
        self.components = components_of(possible_trials)
        self.markers = list(dict.fromkeys(marker for step in steps_of(possible_trials) for marker in step.markers))
        self._question_markers = _QUESTION_MARKERS if settings.ask else ()
        with self.blaming("signals.montage: "):
            self.montage = [self.folder.find(name) for name in settings.signals.montage]
        with self.blaming("loops: "):
            self._check_loops()
        if n_calibration is not None:
            self.settings = with_calibration_of(n_calibration, self.settings, self.trials)
            self.trials = self.draw(0)

        self.model: Model | None = None
        self.model_path: Path | None = None
        with session_spelling():
            self._read_decoder()
        if not may_continue:
            self.require_calibration()
        self.trial_markers = self.model.markers if self.model else self.cues
        self.rest_after: float | None = self.model.rest_after if self.model else settings.decoder.rest_after
        with self.blaming("decoder.rest_after: "):
            self._check_rest()
        with self.blaming("markers.codes: "):
            self.codes = self._trigger_codes()

    @property
    def has_calibration(self) -> bool:
        """Whether the session begins with trials without feedback."""
        return not self.trials[0].feedback

    @property
    def has_feedback(self) -> bool:
        """Whether any trial has feedback."""
        return any(trial.feedback for trial in self.trials)

    @contextmanager
    def blaming(self, key: str) -> Iterator[None]:
        """Turn an error in the block into an ``InputError`` that names the file and then ``key``, as in "loops: "."""
        try:
            yield
        except (DesignError, DecoderError) as error:
            raise InputError(f"{self._name}: {key}{error}") from None

    def draw(self, attempt: int, spare: list[Trial] | None = None) -> list[Trial]:
        """Draw the session's trials. Each ``attempt`` at a phase gets a new order, which the seed fixes too."""
        with self.blaming(""):
            return plan(self.settings.routines, self.settings.loops, self.folder, (self.seed, attempt), spare)

    def _check_loops(self) -> None:
        names = [loop.name for loop in self.settings.loops]
        for name in names:
            if names.count(name) > 1:
                raise DesignError(f"two are named '{name}'. Give each its own name.")
        reserved = (*_RUNNER_MARKERS, *self._question_markers)
        for marker in self.markers:
            if marker in reserved or marker.startswith(KEY):
                raise DesignError(f"the marker '{marker}' is one that the cue runner sends itself. Choose another.")

    def _note_unused_routines(self) -> None:
        used = {step.routine for step in steps_of(self.trials)}
        for loop in self.settings.loops:
            used.update(loop.between)  # a loop of one block never comes to these
        unused = [name for name in self.settings.routines if name not in used]
        if unused:
            noun = "routines" if len(unused) > 1 else "routine"
            self.notes.append(f"No loop runs the {noun} {', '.join(unused)}.")

    def _read_decoder(self) -> None:
        table = self.settings.decoder
        with self.blaming("decoder.prior: "):
            prior = self._find_prior(table.prior) if table.prior else None
        with self.blaming("decoder: "):
            self.decoding, self.prior = settings_and_prior(table.trials | table.method, prior)
            self.branch_plans = plan_branches(self.decoding, MODALITIES)  # if the session has both signals
        with self.blaming("decoder.classes: "):
            self.cues = self._cues()
        self.classes = class_names(self.cues, table.rest_after) if self.cues else ()
        if self.prior and self.classes:
            self.prior.branch(self.classes)  # refuses a prior that has other classes
        if table.model:
            with self.blaming("decoder.model: "):
                self._read_model(table.model)
        with self.blaming("decoder.classes: "):
            self._check_feedback()

    def _find_prior(self, name: str) -> Path:
        """The file of that name in the session's folder, or else the ready-made prior if it is that one's name."""
        try:
            return Path(self.folder.find(name))
        except DesignError:
            if name.casefold() != READY_MADE:
                raise
            return READY_MADE_PATH

    def _read_model(self, name: str) -> None:
        try:
            self.model_path = Path(self.folder.find(name))
        except DesignError as error:
            if not (self._is_rehearsal and name.isprintable()):
                raise
            if not self.cues:
                raise DesignError(f"{error} To rehearse without it, add 'classes'.") from None
            self.model_path = Path(self.settings.folder, name)
            return
        model = load_model(self.model_path)
        self._check_model(model)
        self.classes = model.classes
        adapt = self.decoding.adapt
        self.model = with_adaptation(model, adapt) if adapt else model
        if adapt == "labels" and not any(branch.learning for branch in self.model.branches):
            self.notes.append(
                f"{option('adapt', adapt)} has no effect on this model. Only a linear classifier of sliding windows "
                "can learn from the cues."
            )
        if self.decoding.stop_at not in (None, model.stop_at):
            self.notes.append(f"{option('stop_at')} takes effect after Train. Until then the model keeps its own.")

    def _cues(self) -> dict[str, str]:
        table = self.settings.decoder
        cues = {choose(marker, self.markers, "marker"): name for marker, name in table.classes.items()}
        classes = set(cues.values())
        if table.rest_after:
            classes.add(REST)
        if cues and not 2 <= len(classes) <= MAX_CLASSES:
            raise DesignError(
                f"a decoder needs 2 to {MAX_CLASSES} classes. Where only the task is marked, add 'rest_after'."
            )
        return cues

    def _check_model(self, model: Model) -> None:
        for marker in model.markers:
            if marker not in self.markers:
                raise DesignError(f"its trials start with the marker '{marker}', which no routine sends.")
        if self.cues and (self.cues != model.markers or self.settings.decoder.rest_after != model.rest_after):
            raise DesignError("it was trained with other 'classes' or 'rest_after'. Leave those out.")

    def _check_feedback(self) -> None:
        shows_feedback = any(isinstance(component, Feedback | Outcome) for component in self.components)
        if (shows_feedback or self.has_feedback) and not self.classes:
            raise DesignError("this key is missing, and a loop has feedback. Add it, or a 'model'.")

    def require_calibration(self) -> None:
        """Raise ``InputError`` if there is feedback, but neither a model nor enough trials before it to train one."""
        if self.model_path or not self.has_feedback:
            return
        calibration = steps_of(phase_of(self.trials, False))
        cued = [self.cues.get(marker) for step in calibration for marker in step.markers]
        rarest = min(self.cues.values(), key=cued.count)
        if cued.count(rarest) >= LEAST_TRIALS:
            return
        fault = f"'{rarest}' has {cued.count(rarest)} trials before the feedback, and training needs {LEAST_TRIALS}"
        if self.is_calibration_chosen:
            raise InputError(
                f"{fault}, since there is no earlier session to start from. Raise {option('calibration_trials')}."
            )
        raise InputError(f"{self._name}: decoder.classes: {fault}. Add trials, or a 'model'.")

    def _check_rest(self) -> None:
        """The window of each added rest trial has to end before the next cue."""
        if not self.rest_after:
            return
        if REST in self.trial_markers.values():
            raise DesignError("a marker has the class 'rest' already. Keep one or the other.")
        needed = self.rest_after + max(branch.window[1] for branch in self.branch_plans if branch.modality == "eeg")
        since_cue = math.inf  # seconds from the last cue to the start of this step
        for step in steps_of(self.trials):
            for start, marker in step.timed_markers:
                if marker not in self.trial_markers:
                    continue
                interval = since_cue + start
                if interval < needed - 1e-6:
                    raise DesignError(
                        f"its window ends {needed:g} s after a cue, but the next may come after {interval:.3g} s. "
                        "Lower it, or lengthen the rest."
                    )
                since_cue = -start
            since_cue += step.seconds

    def _trigger_codes(self) -> dict[str, int]:
        """The codes that are given; or else, for a trigger box, one for every marker, with the classes first."""
        key_markers = []
        for component in self.components:
            if isinstance(component, Keys | Choice):
                key_markers += [f"{KEY}{key}" for key in keys_of(component)]
        in_order = [*self.cues, *sorted(self.markers), *_RUNNER_MARKERS, *sorted(key_markers), *self._question_markers]
        known = list(dict.fromkeys(in_order))
        table = self.settings.markers
        if table.codes or not table.triggers:
            return {choose(marker, known, "marker"): code for marker, code in table.codes.items()}
        if len(known) > _MOST_CODES:
            raise DesignError(
                f"there are {len(known)} markers, and {_MOST_CODES} codes. List those that are to be sent."
            )
        return {marker: code for code, marker in enumerate(known, 1)}

    def as_data(self) -> dict[str, Any]:
        """The settings with their seed, codes and defaults, and the conditions that were read from files."""
        data: dict[str, Any] = as_data(self.settings)
        sources = data["signals"]["sources"]
        data["signals"]["sources"] = [
            source if isinstance(source, str) else type(source).__name__ for source in sources
        ]
        data["markers"]["codes"] = self.codes
        for loop in data["loops"]:
            if isinstance(loop["conditions"], str):
                loop["conditions"] = self.folder.table(loop["conditions"])
        return data

    def as_toml(self) -> str:
        """A session file that runs this same session again."""
        return tomli_w.dumps(self.as_data())


def _choose_seed(given: int | None, settings: SessionSettings) -> int:
    """The caller's seed, or else the file's, or else a new one."""
    if given is None:
        return secrets.randbelow(10**9) if settings.seed is None else settings.seed
    if not 0 <= given < 2**63:
        raise InputError(f"{option('seed')} must be from 0 to {2**63 - 1}, got {given}.")
    return given
