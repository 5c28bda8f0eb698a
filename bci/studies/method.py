"""How a session's trials are found and decoded, from that session's own files."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from pydantic import ValidationError

from bci.config.schema import DecoderTable
from bci.errors import InputError
from bci.recordings.log import is_simulated, log_events
from bci.recordings.session_folder import model_of
from bci.studies.finding import Found
from bci.training.method import make_settings
from decoders.core.settings import Settings
from decoders.model_file import load_model
from drivers.core.recording import Recording
from paradigms.schema.base import explain


@dataclass(frozen=True, kw_only=True)
class Method:
    """What ``Dataset`` needs besides the recordings."""

    classes: Mapping[str, str]  # by marker
    settings: Settings
    rest_after: float | None
    modality: str | None
    streams: Sequence[str]


def _with_tuples(value: Any) -> Any:
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def _logged_settings(recordings: Sequence[Recording]) -> Settings | None:
    """The settings of the last decoder that a session used, for one person's own trials."""
    events = [event for recording in recordings for event in log_events(recording, "decoder")]
    stored = events[-1].get("settings") if events else None
    if not stored:
        return None
    values = {item.name: _with_tuples(stored[item.name]) for item in fields(Settings) if item.name in stored}
    factors = stored.get("path_length_factors", {})
    values["path_length_factors"] = {float(wavelength): factor for wavelength, factor in factors.items()}
    values["population"] = False
    return Settings(**values)


def method_of(found: Found, recordings: Sequence[Recording]) -> Method | None:
    """A session's own method, or None if it names no classes. No file outside its folder is needed.

    A model or a prior that it began with gives its classes and settings, but never its weights.
    """
    try:
        table = DecoderTable.model_validate(found.settings.get("decoder", {}))
    except ValidationError as error:
        raise InputError(f"Its decoder's settings cannot be read: {explain(error)}") from None
    if not (table.classes or table.model):
        return None
    logged = _logged_settings(recordings) if table.model or table.prior else None
    named_streams = () if is_simulated(recordings[0]) else table.streams
    method = Method(
        classes=table.classes,
        settings=logged or make_settings(**table.trials, **table.method),
        rest_after=table.rest_after,
        modality=table.modality,
        streams=[*named_streams, "cues"],
    )
    if table.classes:
        return method
    path = model_of(found.place)
    if not path:
        raise InputError("Its classes are those of its model, which is missing from its folder.")
    model = load_model(path)
    modality = model.modalities[0] if len(model.modalities) == 1 else table.modality
    return replace(method, classes=model.markers, rest_after=model.rest_after, modality=modality)


def paradigm_name(found: Found) -> str:
    """What a session's paradigm is called."""
    if found.is_ours:
        return str(found.settings.get("name") or "unknown")
    return found.task or "recordings"


def paradigm_content(found: Found) -> str:
    """What the participant was shown and told, for telling apart paradigms of one name. Lengths do not count."""
    routines = found.settings.get("routines", {})
    return json.dumps({name: routine.get("components") for name, routine in routines.items()}, sort_keys=True)
