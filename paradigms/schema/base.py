"""The base class of a session file's tables, which is lenient about spelling and strict about meaning."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import UnionType
from typing import Any, ClassVar, Literal, Self, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator, model_validator

Value = str | bool | int | float | tuple[str, ...]  # of a condition

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^\W\d][\w -]*)\}")  # a doubled brace, or {name} with the name as group 1
_DECIMAL_COMMA = re.compile(r"\s*-?(0,\d+|\d+,(\d{1,2}|\d{4,}))\s*")  # not 1,000, where it could mark thousands
_MOST_CHOICES_LISTED = 24
_BRITISH_SPELLINGS = {"center": "centre", "color": "colour"}
# What other programs call our keys and values. They are suggested, never assumed.
_SYNONYMS = {
    **dict.fromkeys(("duration", "length", "time", "dur"), "seconds"),
    **dict.fromkeys(("position", "pos", "side", "location"), "place"),
    **dict.fromkeys(("n_reps", "nreps", "repeats", "repetitions"), "trials"),
    **dict.fromkeys(("path", "filename"), "file"),
    "cross": "fixation",
    "picture": "image",
    "movie": "video",
    "beep": "tone",
    "keyboard": "keys",
    "wav": "sound",
    "middle": "centre",
    "trigger": "marker",
    "onset": "start",
    "devices": "sources",
    "display": "monitor",
}
# What a value has to be, by the type of pydantic's error.
_NEEDED = {
    **dict.fromkeys(("float_type", "float_parsing", "finite_number"), "a number"),
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float", "int_parsing_size"), "a whole number"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "true or false"),
    **dict.fromkeys(("model_type", "dict_type"), "a table"),
    "string_type": "text in quotes",
    "tuple_type": "a list in [ ]",
}


class DesignError(ValueError):
    """A session cannot be run as it is described. The message is the ``cause``, after the ``key`` if that is known."""

    def __init__(self, cause: str, key: str = "") -> None:
        super().__init__(f"{key}: {cause}" if key else cause)
        self.cause = cause
        self.key = key

    def under(self, key: str) -> "DesignError":
        """The same error with ``key`` in front of its own, which builds a path such as ``loops[1].trials``."""
        return DesignError(self.cause, f"{key}.{self.key}" if self.key else key)


def fold(word: str) -> str:
    """The form in which words are compared: lower case, British, and with an underscore for hyphens and spaces."""
    word = unicodedata.normalize("NFKC", word).strip().casefold()
    word = re.sub(r"[\s_-]+", "_", word)
    return _BRITISH_SPELLINGS.get(word, word)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the one of ``choices`` that is nearest to ``word``, or else lists them."""
    by_folded = {fold(choice): choice for choice in choices}
    word = fold(word)[:100]
    if _SYNONYMS.get(word) in by_folded:
        return f"Did you mean '{by_folded[_SYNONYMS[word]]}'?"
    nearest = difflib.get_close_matches(word, by_folded, 1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    names = list(by_folded.values())
    if not names:
        return "There is none."
    if len(names) > _MOST_CHOICES_LISTED:
        names = [*names[:_MOST_CHOICES_LISTED], "..."]
    return f"Choose from: {', '.join(names)}."


def choose(word: object, choices: Iterable[str], what: str) -> str:
    """The one of ``choices`` that ``word`` spells. Without one, the error says that there is no such ``what``."""
    choices = list(choices)
    if word in choices:
        return str(word)
    matches = [choice for choice in choices if fold(choice) == fold(str(word))]
    if len(matches) != 1:
        raise DesignError(f"there is no {what} '{str(word)[:80]}'. {suggest(str(word), choices)}")
    return matches[0]


def has_placeholder(value: object) -> bool:
    """Whether a text, or any item of a list, holds a ``{name}``."""
    if isinstance(value, list | tuple):
        return any(has_placeholder(item) for item in value)
    return isinstance(value, str) and any(match[1] for match in _PLACEHOLDER.finditer(value))


def as_text(value: Value) -> str:
    """A condition's value as text: a list joined by commas, and true or false in lower case."""
    if isinstance(value, tuple):
        return ", ".join(value)
    if isinstance(value, bool):
        return str(value).lower()
    return str(value)


def fill(value: Any, values: Mapping[str, Value]) -> Any:
    """Put ``values`` in place of each ``{name}`` in a text, or in each item of a list.

    A text that is one placeholder and nothing else takes the value's type. What is put in is not searched for
    placeholders again. ``{{`` and ``}}`` stand for single braces.
    """

    def look_up(name: str) -> Value:
        return values[choose(name, values, "condition")]

    def replacement(match: re.Match[str]) -> str:
        if match[1]:
            return as_text(look_up(match[1]))
        return match[0][0]  # one brace of the two

    if isinstance(value, list | tuple):
        return tuple(fill(item, values) for item in value)
    if not isinstance(value, str):
        return value
    whole = _PLACEHOLDER.fullmatch(value)
    if whole and whole[1]:
        return look_up(whole[1])
    return _PLACEHOLDER.sub(replacement, value)


def number(value: Any) -> Any:
    """Prepare a value to be read as a number: refuse true and false, and turn a decimal comma into a point."""
    if isinstance(value, bool):
        raise DesignError(f"a number is needed, got {as_text(value)}.")
    if isinstance(value, str):
        value = unicodedata.normalize("NFKC", value)
        if _DECIMAL_COMMA.fullmatch(value):
            return value.replace(",", ".")
    return value


def _main_type(annotation: Any) -> Any:
    """A field's type, or the first member if it is a union, such as ``float`` for ``float | None``."""
    if get_origin(annotation) in (Union, UnionType):
        return get_args(annotation)[0]
    return annotation


def _read_leniently(value: Any, field_type: Any) -> Any:
    """``value`` in the form that pydantic accepts for ``field_type``, where the user's meaning is clear."""
    if value is None:
        return None
    if get_origin(field_type) is Literal:
        return choose(value, get_args(field_type), "value")
    if field_type in (int, float):
        return number(value)
    if field_type is str and isinstance(value, bool):
        return as_text(value)
    is_list_field = get_args(field_type)[-1:] == (...,)  # tuple[X, ...]
    if is_list_field and not isinstance(value, list | tuple):
        return [value]
    return value


class Table(BaseModel):
    """A table of a session file, or the same thing made in Python."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )
    _template: ClassVar[bool] = False  # whether values may hold a {condition}

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, data: Any) -> Any:
        """Give each key its field's spelling, and refuse one that is unknown or given twice."""
        if not isinstance(data, Mapping):
            return data
        by_field = {}
        for key, value in data.items():
            name = choose(key, cls.model_fields, "key")
            if name in by_field:
                raise DesignError(f"'{name}' is given twice.")
            by_field[name] = value
        return by_field

    @field_validator("*", mode="wrap")
    @classmethod
    def _read_value(cls, value: Any, validate: Callable[[Any], Any], info: ValidationInfo) -> Any:
        """Validate a value. One that holds a placeholder is kept as it is, until ``filled`` validates it."""
        if cls._template and info.context != "filled" and has_placeholder(value):
            return tuple(value) if isinstance(value, list) else value
        field_type = _main_type(cls.model_fields[str(info.field_name)].annotation)
        return validate(_read_leniently(value, field_type))

    def filled(self, values: Mapping[str, Value]) -> Self:
        """A validated copy for one trial, with that trial's ``values`` in place of the placeholders."""
        data = {}
        for name in sorted(self.model_fields_set):
            try:
                data[name] = fill(getattr(self, name), values)
            except DesignError as error:
                raise error.under(name) from None
        try:
            return self.model_validate(data, context="filled")
        except ValidationError as error:
            raise _first_fault(error) from None


def _key_path(location: Sequence[int | str]) -> str:
    """pydantic's location of a value as a user would write it, such as ``loops[1].trials``. Lists count from 1."""
    path = ""
    for part in location:
        path += f"[{part + 1}]" if isinstance(part, int) else f".{part}"
    return path.lstrip(".")


def explain(error: ValidationError) -> str:
    """A message for the first fault in ``error``, led by its key, as in ``loops[1].trials: ...``."""
    return str(_first_fault(error))


def _first_fault(error: ValidationError) -> DesignError:
    fault = error.errors()[0]
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        cause = "this key is missing. Add it."
    else:
        if fault["type"] in _NEEDED:
            rule = f"{_NEEDED[fault['type']]} is needed"
        else:
            rule = re.sub(r"^\w+ should", "it should", fault["msg"]).replace(" after validation", "")
        cause = f"{rule}, got {str(fault['input'])[:60]!r}."
    return DesignError(cause, _key_path(fault["loc"]))


def as_data(value: Any) -> Any:
    """Tables as plain dictionaries and lists, with every default filled in and every None left out."""
    if isinstance(value, Table):
        value = {name: getattr(value, name) for name in type(value).model_fields}
    if isinstance(value, Mapping):
        return {key: as_data(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [as_data(item) for item in value]
    return value
