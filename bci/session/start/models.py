"""The model that a session starts with: the one that its file names, or the newest of its participant's."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bci.config.study import Study
from bci.errors import InputError
from bci.outputs import new_file
from bci.recordings.participants import borrowing_of, owner_of
from bci.recordings.session_folder import model_of
from bci.session.start.earlier import EarlierSession, fingerprints_in
from bci.session.start.survey import fingerprints_of
from bci.training.adapting import as_stored, trained_settings, with_adaptation
from bci.training.model_warnings import is_borrowed
from decoders.errors import DecoderError
from decoders.model import Model, has_rest
from decoders.model_file import load_model, model_bytes

_WINDOWS = {"eeg": "window", "fnirs": "fnirs_window"}


def write_model(model: Model, path: Path, notes: list[str]) -> Model:
    """Write a model, and return it as it is read from there. Another one that was at ``path`` is kept beside it."""
    with new_file(path, notes) as file:
        file.write(model_bytes(model))
    return load_model(path)


@dataclass(frozen=True)
class Starting:
    """A model that a session has not trained itself, and the file that it comes from or stands in for."""

    model: Model
    origin: Path

    def copy_to(self, path: Path) -> Model:
        """Put the model into the session's folder, byte for byte unless the session has changed it, and return it."""
        try:
            content = self.origin.read_bytes()
        except OSError:
            content = b""
        if hashlib.sha256(content).hexdigest() != self.model.sha256:
            return write_model(self.model, path, [])
        with new_file(path, []) as file:
            file.write(content)
        return self.model


def _check_fit(model: Model, study: Study, modalities: Sequence[str]) -> None:
    """Raise ``InputError`` with a few words if an earlier model is not what this session would train."""
    if (model.markers, model.classes, model.rest_after) != (study.cues, study.classes, study.rest_after):
        raise InputError("it has other classes")
    if not set(modalities) <= set(model.modalities):
        raise InputError("it lacks one of today's signals")
    for modality in modalities:
        key = _WINDOWS[modality]
        if trained_settings(model).get(key) != list(getattr(study.decoding, key)):
            raise InputError("it has other windows")


def _as_the_file_says(model: Model, study: Study) -> Model:
    """An earlier model, adapting and stopping early as one would that was trained today."""
    settings = study.decoding
    adapt = settings.adapt
    if adapt is None:
        adapt = "centre" if settings.recentres(has_rest=has_rest(model.classes)) else "none"
    if model.stop_at != settings.stop_at:
        model = as_stored(replace(model, stop_at=settings.stop_at))
    return with_adaptation(model, adapt)


def _is_own(model: Model, session: EarlierSession, known: frozenset[str], participant: str) -> bool:
    """Whether the model in one of a person's folders was trained on them, and was not only used there."""
    if borrowing_of(model, participant) or is_borrowed(model):
        return False
    if fingerprints_of(model) & known:
        return True
    # It is handed on from a session that is too old to be looked at, unless the session's file named it.
    return owner_of(model) is not None and not any(recording.names_model for recording in session.recordings)


def newest_model(
    sessions: Sequence[EarlierSession],
    study: Study,
    participant: str,
    modalities: Sequence[str],
    check_streams: Callable[[Model], None],
    notes: list[str],
) -> Starting | None:
    """The newest model of these ``sessions`` that is the person's own and fits. ``check_streams`` raises otherwise."""
    known = fingerprints_in(sessions)
    for session in reversed(sessions):
        path = model_of(session.folder)
        if path is None:
            continue
        try:
            model = load_model(path)
            if not _is_own(model, session, known, participant):
                raise InputError(f"it was not trained on {participant}")
            _check_fit(model, study, modalities)
            check_streams(model)
            return Starting(_as_the_file_says(model, study), path)
        except (InputError, DecoderError) as error:
            notes.append(f"The model of '{session.folder.name}' is passed over: {str(error).rstrip('.')}.")
    return None
