"""The base of everything that a session file holds: lenient about spelling, strict about meaning."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from types import UnionType
from typing import Any, ClassVar, Literal, Self, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator, model_validator

Value = str | bool | int | float | tuple[str, ...]  # of a condition

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^\W\d][\w -]*)\}")
_SPELLINGS = {"center": "centre", "color": "colour"}
# What other programs call our keys and values. They are suggested, never assumed.
_OTHER_WORDS = {
    **dict.fromkeys(("duration", "length", "time", "dur"), "seconds"),
    **dict.fromkeys(("position", "pos", "side", "location"), "place"),
    **dict.fromkeys(("n_reps", "nreps", "repeats", "repetitions"), "trials"),
    **dict.fromkeys(("path", "filename"), "file"),
    **{"cross": "fixation", "picture": "image", "movie": "video", "beep": "tone", "keyboard": "keys", "wav": "sound"},
    **{"middle": "centre", "trigger": "marker", "onset": "start", "devices": "sources", "display": "monitor"},
}


class DesignError(ValueError):
    """A session cannot be run as it is described. The message names the key."""


def fold(word: str) -> str:
    """Letter case, and a hyphen or space for an underscore, make no difference to a key."""
    word = re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", word).strip().casefold())
    return _SPELLINGS.get(word, word)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of ``choices``, or else all."""
    known = {fold(choice): choice for choice in choices}
    word = fold(word)[:100]
    near = [_OTHER_WORDS[word]] if _OTHER_WORDS.get(word) in known else difflib.get_close_matches(word, known, 1)
    if near:
        return f"Did you mean '{known[near[0]]}'?"
    names = list(known.values())
    return f"Choose from: {', '.join(names[:24])}{', ...' * (len(names) > 24)}." if names else "There is none."


def choose(word: object, choices: Iterable[str], what: str) -> str:
    """The one of ``choices`` that ``word`` spells."""
    choices = list(choices)
    if word in choices:
        return str(word)
    if len(alike := [choice for choice in choices if fold(choice) == fold(str(word))]) != 1:
        raise DesignError(f"there is no {what} '{str(word)[:80]}'. {suggest(str(word), choices)}")
    return alike[0]


def has_placeholder(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(has_placeholder, value))
    return isinstance(value, str) and any(match[1] for match in _PLACEHOLDER.finditer(value))


def as_text(value: Value) -> str:
    if isinstance(value, tuple):
        return ", ".join(value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def fill(value: Any, values: Mapping[str, Value]) -> Any:
    """Put ``values`` in place of each ``{name}``, once: what is put in stays text. ``{{`` is a brace."""

    def look_up(name: str) -> Value:
        return values[choose(name, values, "condition")]

    if isinstance(value, list | tuple):
        return tuple(fill(item, values) for item in value)
    if not isinstance(value, str):
        return value
    if (whole := _PLACEHOLDER.fullmatch(value)) and whole[1]:
        return look_up(whole[1])
    return _PLACEHOLDER.sub(lambda match: as_text(look_up(match[1])) if match[1] else match[0][0], value)


def number(value: Any) -> Any:
    """Refuse ``true`` as a number, and read a decimal comma unless it could mark thousands."""
    if isinstance(value, bool):
        raise DesignError(f"a number is needed, got {as_text(value)}.")
    value = unicodedata.normalize("NFKC", value) if isinstance(value, str) else value
    if isinstance(value, str) and re.fullmatch(r"\s*-?(0,\d+|\d+,(\d{1,2}|\d{4,}))\s*", value):
        return value.replace(",", ".")
    return value


def _kinds(annotation: Any) -> list[Any]:
    return list(get_args(annotation)) if get_origin(annotation) in (Union, UnionType) else [annotation]


class Table(BaseModel):
    """A table of a session file, or the same thing made in Python."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )
    _template: ClassVar[bool] = False  # whether values may hold a {condition}

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        spelt = {}
        for key, value in data.items():
            if (name := choose(key, cls.model_fields, "key")) in spelt:
                raise DesignError(f"'{name}' is given twice.")
            spelt[name] = value
        return spelt

    @field_validator("*", mode="wrap")
    @classmethod
    def _read_value(cls, value: Any, check: Callable[[Any], Any], info: ValidationInfo) -> Any:
        if cls._template and info.context != "filled" and has_placeholder(value):
            return tuple(value) if isinstance(value, list) else value
        kinds = _kinds(cls.model_fields[str(info.field_name)].annotation)
        if value is not None and get_origin(kinds[0]) is Literal:
            value = choose(value, get_args(kinds[0]), "value")
        elif kinds[0] in (int, float):
            value = number(value)
        elif kinds[0] is str and isinstance(value, bool):
            value = as_text(value)
        elif get_args(kinds[0])[-1:] == (...,) and value is not None and not isinstance(value, list | tuple):
            value = [value]
        return check(value)

    def filled(self, values: Mapping[str, Value]) -> Self:
        """A copy for one trial."""
        data = {}
        for name in sorted(self.model_fields_set):
            try:
                data[name] = fill(getattr(self, name), values)
            except DesignError as error:
                raise DesignError(f"{name}: {error}") from None
        try:
            return self.model_validate(data, context="filled")
        except ValidationError as error:
            raise DesignError(explain(error)) from None


_NEEDED = {
    **dict.fromkeys(("float_type", "float_parsing", "finite_number"), "a number"),
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float", "int_parsing_size"), "a whole number"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "true or false"),
    **dict.fromkeys(("model_type", "dict_type"), "a table"),
    "string_type": "text in quotes",
    "tuple_type": "a list in [ ]",
}


def explain(error: ValidationError) -> str:
    """The first fault, led by its key, as in ``loops[1].trials: ...``. Lists count from 1."""
    fault = error.errors()[0]
    where = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        cause = "this key is missing. Add it."
    else:
        needed = _NEEDED.get(fault["type"])
        rule = f"{needed} is needed" if needed else re.sub(r"^\w+ should", "it should", fault["msg"])
        cause = f"{rule.replace(' after validation', '')}, got {str(fault['input'])[:60]!r}."
    return f"{where}: {cause}" if where else cause


def as_data(value: Any) -> Any:
    """Tables as plain dictionaries and lists, with every default filled in."""
    if isinstance(value, Table):
        value = {name: getattr(value, name) for name in type(value).model_fields}
    if isinstance(value, Mapping):
        return {key: as_data(item) for key, item in value.items() if item is not None}
    return [as_data(item) for item in value] if isinstance(value, list | tuple) else value
