"""The surface of session files: their keys, and what the presets mean."""

import inspect
import tomllib
import typing

from pydantic import BaseModel

import bci
from bci.config.schema import SessionSettings
from bci.config.study import Study
from bci.presets import PARADIGMS
from tests.support.surface.python_api import describe_fields

# The choices of those keys of [decoder] that the schema may hold as plain text. The flags of train take the same.
DECODER_WORDS = {
    "name": ("auto", "tangent", "csp", "csp-svm", "band-power", "fbcsp", "haemoglobin", "hbt-area", "hb-csp"),
    "fusion": ("stacking", "concatenation"),
    "reject": ("none", "channels", "trials"),
    "reference": ("none", "average", "mastoids", "laplacian", "bipolar", "Cz", "FC3-CP3"),
    "scalp": ("nearest", "glm", "tcca", "none"),
    "adapt": ("none", "centre", "labels"),
}


def describe_keys(table=SessionSettings):
    """Every key with its default and choices. The keys of a table within a table are under ``table``."""
    description = describe_fields(table)
    for name, field in table.model_fields.items():
        for inner in _tables_in(field.annotation):
            description["parameters"][name]["table"] = describe_keys(inner)
    return description


def describe_words(words_by_key):
    """For each word of each key of [decoder], "accepted" or the message that refuses it."""
    session = tomllib.loads(bci.init("motor-imagery")["text"])
    surface = {}
    for key, words in words_by_key.items():
        surface[key] = dict.fromkeys(words, "accepted")
        for word in words:
            try:
                Study(session | {"decoder": session["decoder"] | {key: word}}, 0)
            except bci.InputError as error:
                surface[key][word] = str(error)
    return surface


def preset_texts():
    """The lines that ``bci init`` prints for each preset."""
    return {name: bci.init(name)["text"].splitlines() for name in PARADIGMS}


def describe_session(lines):
    """What a session file plans: its classes, its markers, and how many trials."""
    study = Study(tomllib.loads("\n".join(lines)), 0)
    return {"classes": list(study.classes), "markers": sorted(study.markers), "n_trials": len(study.trials)}


def _tables_in(annotation):
    if inspect.isclass(annotation) and typing.get_origin(annotation) is None and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for argument in typing.get_args(annotation) for table in _tables_in(argument)]
