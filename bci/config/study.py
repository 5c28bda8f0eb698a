"""A session's settings, checked against each other and drawn into trials."""

import math
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomli_w

from bci.config.loader import Folder, read_settings
from bci.config.schema import Settings
from bci.errors import InputError
from bci.training.dataset import LEAST_TRIALS
from bci.training.labelling import MAX_CLASSES, class_names
from bci.training.loading import settings_and_prior
from decoders.errors import DecoderError
from decoders.model import REST, Model
from decoders.model_file import load_model
from paradigms.plan import Trial, components_of, phase_of, plan, steps_of
from paradigms.run.runner import ABORT, FINISHED, KEY, PAUSE, RESUME
from paradigms.schema.base import DesignError, as_data, choose
from paradigms.schema.components import Choice, Feedback, Keys, Outcome, keys_of
from paradigms.yes_no.questions import PROMPT, WINDOW, WORD

_RUNNERS_OWN = (PAUSE, RESUME, ABORT, FINISHED)


class Study:
    """Whatever can be wrong with the settings alone is found here, before a device or a file is opened."""

    def __init__(self, session: str | Path | Mapping[str, Any], seed: int | None = None) -> None:
        self.notes: list[str] = []
        self._where = "The session" if isinstance(session, Mapping) else f"'{session}'"
        settings = read_settings(session, self.notes)
        if seed is not None and not 0 <= seed < 2**63:
            raise InputError(f"--seed must be from 0 to {2**63 - 1}, got {seed}.")
        self.seed = next(choice for choice in (seed, settings.seed, secrets.randbelow(10**9)) if choice is not None)
        self.settings: Settings = settings.model_copy(update={"seed": self.seed})
        self.folder = Folder(settings.folder, self.notes)
        self.trials = self.draw(0, spare := list[Trial]())
        self.components = components_of(self.trials + spare)
        self.markers = list(dict.fromkeys(marker for step in steps_of(self.trials + spare) for marker in step.markers))
        with self.blaming("signals.montage: "):
            self.montage = [self.folder.find(name) for name in settings.signals.montage]
        self.model: Model | None = None
        self.model_path: Path | None = None
        self._asked = (WINDOW, f"{WORD}yes", f"{WORD}no", PROMPT) if settings.ask else ()  # a question's markers
        self._check_loops()
        self._check_decoder()
        self.trial_markers = self.model.markers if self.model else self.cues
        self.rest_after = self.model.rest_after if self.model else settings.decoder.rest_after
        with self.blaming("decoder.rest_after: "):
            self._check_rest()
        with self.blaming("markers.codes: "):
            self.codes = self._codes()

    @property
    def has_calibration(self) -> bool:
        return not self.trials[0].feedback

    @property
    def has_feedback(self) -> bool:
        return any(trial.feedback for trial in self.trials)

    @contextmanager
    def blaming(self, key: str) -> Iterator[None]:
        try:
            yield
        except (DesignError, DecoderError) as error:
            raise InputError(f"{self._where}: {key}{error}") from None

    def draw(self, attempt: int, spare: list[Trial] | None = None) -> list[Trial]:
        """A phase that is run again gets a new order, which the seed fixes too."""
        with self.blaming(""):
            return plan(self.settings.routines, self.settings.loops, self.folder, (self.seed, attempt), spare)

    def _check_loops(self) -> None:
        names = [loop.name for loop in self.settings.loops]
        with self.blaming("loops: "):
            if twice := [name for name in names if names.count(name) > 1]:
                raise DesignError(f"two are named '{twice[0]}'. Give each its own name.")
            if own := [m for m in self.markers if m in (*_RUNNERS_OWN, *self._asked) or m.startswith(KEY)]:
                raise DesignError(f"the marker '{own[0]}' is one that the cue runner sends itself. Choose another.")
        used = {step.routine for step in steps_of(self.trials)}
        listed = {name for loop in self.settings.loops for name in loop.between}
        if unused := [name for name in self.settings.routines if name not in used | listed]:
            self.notes.append(f"No loop runs the routine{'s' * (len(unused) > 1)} {', '.join(unused)}.")

    def _check_decoder(self) -> None:
        own = self.settings.decoder
        with self.blaming("decoder: "):
            prior = own.prior and self.folder.find(own.prior)
            self.decoding, self.prior = settings_and_prior(
                own.window, own.fnirs_window, None, False, prior or None, False, own.method
            )
        with self.blaming("decoder.classes: "):
            self.cues = {choose(marker, self.markers, "marker"): name for marker, name in own.classes.items()}
            if self.cues and not 2 <= len({*self.cues.values(), *[REST] * bool(own.rest_after)}) <= MAX_CLASSES:
                raise DesignError(
                    f"a decoder needs 2 to {MAX_CLASSES} classes. Where only the task is marked, add 'rest_after'."
                )
        self.classes = class_names(self.cues, own.rest_after) if self.cues else ()
        if self.prior and self.classes:
            self.prior.branch(self.classes)
        if own.model:
            with self.blaming("decoder.model: "):
                self.model_path = Path(self.folder.find(own.model))
                self.model = load_model(self.model_path)
                if lacking := [marker for marker in self.model.markers if marker not in self.markers]:
                    raise DesignError(f"its trials start with the marker '{lacking[0]}', which no routine sends.")
                if self.cues and (self.cues, own.rest_after) != (self.model.markers, self.model.rest_after):
                    raise DesignError("it was trained with other 'classes' or 'rest_after'. Leave those out.")
                self.classes = self.model.classes
        shows_feedback = any(isinstance(part, Feedback | Outcome) for part in self.components)
        with self.blaming("decoder.classes: "):
            if (shows_feedback or self.has_feedback) and not self.classes:
                raise DesignError("this key is missing, and a loop has feedback. Add it, or a 'model'.")
            if self.has_feedback and not self.model:
                sent = [self.cues.get(m) for step in steps_of(phase_of(self.trials, False)) for m in step.markers]
                if (count := sent.count(fewest := min(self.cues.values(), key=sent.count))) < LEAST_TRIALS:
                    raise DesignError(
                        f"'{fewest}' has {count} trials before the feedback, and training needs {LEAST_TRIALS}. "
                        "Add trials, or a 'model'."
                    )

    def _check_rest(self) -> None:
        if not self.rest_after:
            return
        if REST in self.trial_markers.values():
            raise DesignError("a marker has the class 'rest' already. Keep one or the other.")
        needed, since = self.rest_after + self.decoding.window[1], math.inf
        for step in steps_of(self.trials):
            marks = [(0.0, step.marker), *sorted((part.start, part.marker or "") for part in step.components)]
            for start in (start for start, marker in marks if marker in self.trial_markers):
                if since + start < needed - 1e-6:
                    raise DesignError(
                        f"its window ends {needed:g} s after a cue, but the next may come after {since + start:.3g} s. "
                        "Lower it, or lengthen the rest."
                    )
                since = -start
            since += step.seconds

    def _codes(self) -> dict[str, int]:
        """Those that are given; or else, for a trigger box, one for every marker, the classes first."""
        keys = [f"{KEY}{key}" for part in self.components if isinstance(part, Keys | Choice) for key in keys_of(part)]
        known = list(dict.fromkeys([*self.cues, *sorted(self.markers), *_RUNNERS_OWN, *sorted(keys), *self._asked]))
        own = self.settings.markers
        if own.codes or not own.triggers:
            return {choose(marker, known, "marker"): code for marker, code in own.codes.items()}
        if len(known) > 255:
            raise DesignError(f"there are {len(known)} markers, and 255 codes. List those that are to be sent.")
        return {marker: code for code, marker in enumerate(known, 1)}

    def as_data(self) -> dict[str, Any]:
        """The settings with their seed, codes and defaults, and the conditions that were read from files."""
        data: dict[str, Any] = as_data(self.settings)
        data["signals"]["sources"] = [s if isinstance(s, str) else type(s).__name__ for s in data["signals"]["sources"]]
        data["markers"]["codes"] = self.codes
        for loop in data["loops"]:
            if isinstance(loop["conditions"], str):
                loop["conditions"] = self.folder.table(loop["conditions"])
        return data

    def as_toml(self) -> str:
        return tomli_w.dumps(self.as_data())
