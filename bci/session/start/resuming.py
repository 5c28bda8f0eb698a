"""What the earlier parts of a resumed session had chosen and trained."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bci.config.study import Study
from bci.recordings.log import DAMAGED_LOG
from bci.recordings.session_folder import model_of
from bci.session.filing.files import Files
from bci.session.start.training import Trained
from decoders.errors import DecoderError
from decoders.model import Model
from decoders.model_file import load_model
from paradigms.plan import phase_of

# The events that a starting point logs.
EARLIER = "earlier"  # the earlier `sessions` that it starts from, and whether it is to start `fresh`
TRAINED = "trained"  # a model's `model_sha256`, the `earlier_sessions` in it, and its `held_out_today`
RETIRED = "retired"  # the model with that `model_sha256` is out of use


@dataclass
class Before:
    """The state in which a session was cut short. By default it is that of a new session."""

    is_fresh: bool = False
    is_trained: bool = False  # whether Train, or feedback, came after the last trial of calibration
    model: Model | None = None  # that was in use
    trained: Trained | None = None  # how that model came about, if the session trained it
    problem: str = ""  # why its model cannot be used


def _training_of(model: Model, event: dict[str, Any]) -> Trained:
    return Trained(
        model=model,
        held_out=model.training.get("held_out"),
        today=event["held_out_today"],
        sessions=[Path(folder) for folder in event["earlier_sessions"]],
        notes=[],
        warnings=[],
    )


def state_before(study: Study, files: Files) -> Before:
    """What a session had when it was cut short, from the logs and the model in its folder."""
    before = Before()
    if files.part == 1:
        return before
    path = model_of(files.folder)
    model = None
    try:
        model = load_model(path) if path else None
    except DecoderError as error:
        before.problem = str(error)
    before.model = model
    calibration_loops = {trial.loop for trial in phase_of(study.trials, False)}
    for event in (event for part in files.earlier.parts for event in part.log):
        with suppress(*DAMAGED_LOG):
            kind = event["event"]
            if kind == EARLIER:
                before.is_fresh = bool(event["fresh"])
            elif kind == "trial":
                before.is_trained = event["row"]["loop"] not in calibration_loops
            elif model and event["model_sha256"] == model.sha256:
                if kind == TRAINED:
                    before.is_trained = True
                    before.trained = _training_of(model, event)
                if kind in (TRAINED, RETIRED, "decoder"):
                    before.model = None if kind == RETIRED else model
    if before.model is None:
        before.is_trained = False
        before.trained = None
    return before
