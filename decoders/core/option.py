"""The definition of an option, from which its flag, its session-file key, its keyword and its help are made.

The decoders' options are defined in ``decoders.core.settings``, and all others in ``bci.options``.
``bci --help`` imports this module, so it loads no NumPy.
"""

import inspect
import os
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from decoders.core import words
from decoders.core.spelling import option
from decoders.core.words import Names, UnreadableValue
from decoders.errors import DecoderError

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS_HEADING = "Options\n-------"


def _unchanged(value: Any) -> Any:
    return value


def _names(names: Names) -> tuple[str, ...]:
    return tuple(words.items_of(names))


@dataclass(frozen=True, eq=False)
class ValueType:
    """A type of value that options take, and how it is read."""

    annotation: Any  # of the Python keyword
    parse: Callable[[str], Any] = _unchanged  # from the command line's text to the keyword's value
    normalise: Callable[[Any], Any] = _unchanged  # from the keyword's value to the one form that the code uses
    empty: Any = None  # that form of an option that is not given and has no default


SWITCH = ValueType(bool, normalise=bool)
TEXT = ValueType(str)
PATH = ValueType(str | os.PathLike[str])
INTEGER = ValueType(int, parse=words.integer_of)
NUMBER = ValueType(float, parse=words.number_of, normalise=float)
SPAN = ValueType(tuple[float, float], parse=words.span_of)
CHOICE = ValueType(str, parse=str.lower)  # one of the option's choices, in any letter case
SWITCH_OR_CHOICE = ValueType(bool | str, parse=str.lower)  # likewise, or True where the flag stands alone
WORD = ValueType(str, normalise=words.word_of)  # likewise, or a synonym; the code that uses it checks it
NAMES = ValueType(Names, normalise=_names, empty=())
CHANNELS = ValueType(Names, normalise=_names, empty=())  # names that are compared as channels' names are
BANDS = ValueType(str | Sequence[Sequence[float]], normalise=words.bands_of)
FACTORS = ValueType(Mapping[float, float], parse=words.factors_of, normalise=words.factors_of, empty={})


def as_text(value: object) -> str:
    """A value as the command line takes it: ``0.5:3.5``, ``8:13,13:30``, ``C3,C4`` or ``690=6.2,830=5.5``."""
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, Mapping):
        return ",".join(f"{as_text(key)}={as_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        is_span = len(value) == 2 and all(isinstance(item, int | float) for item in value)
        separator = ":" if is_span else ","
        return separator.join(map(as_text, value))
    return str(value)


@dataclass(frozen=True)
class Option:
    """One option of a command, a session file, a function or an estimator."""

    keyword: str  # in Python
    type: ValueType
    help: str  # a phrase without a full stop
    metavar: str = ""  # what stands for the value in the help
    default: Any = None
    default_help: str = ""  # the default in words, where ``default`` does not tell it
    choices: tuple[str, ...] = ()
    signal: str = ""  # "eeg" or "fnirs", if it is for that kind of signal alone
    session_key: str = ""  # such as "decoder.stop_at", if a session file has it
    on_epochs: bool = False  # whether the scikit-learn classifiers of its signal take it

    # On the command line:
    flags: tuple[str, ...] = ()  # where they are not just the keyword with hyphens; the long one last
    group: str = ""  # the heading that it stands under in the help
    positional: bool = False
    required: bool = False
    repeated: bool = False  # it may be given again, and the values make a list
    several: bool = False  # it takes one or more values in a row

    @property
    def flag(self) -> str:
        """The long flag, such as ``--stop-at``."""
        return self.flags[-1] if self.flags else flag_of(self.keyword)

    @property
    def description(self) -> str:
        """The help, followed by the default in brackets."""
        if self.default_help:
            return f"{self.help} ({self.default_help})"
        if self.default is None or self.default == () or self.type in (SWITCH, SWITCH_OR_CHOICE):
            return self.help
        return f"{self.help} ({as_text(self.default)})"

    def parse(self, value: Any) -> Any:
        """The keyword's value for one that may be written as on the command line, such as ``"0.5:3.5"``."""
        if not isinstance(value, str):
            return value
        try:
            parsed = self.type.parse(value)
        except UnreadableValue as error:
            raise DecoderError(f"{option(self.keyword)}: {error}.") from None
        if self.type is CHOICE and parsed not in self.choices:
            allowed = f"{', '.join(self.choices[:-1])} or {self.choices[-1]}"
            raise DecoderError(f"{option(self.keyword)} must be {allowed}, got {value!r}.")
        return parsed

    def read(self, value: Any) -> Any:
        """The value in the one form that the code uses, however it is written. None stands for the default."""
        if value is None:
            value = self.default
        if value is None:
            return self.type.empty
        return self.type.normalise(self.parse(value))


def flag_of(keyword: str) -> str:
    """The flag that a keyword has unless its definition names another."""
    return "--" + keyword.replace("_", "-")


def with_options(options: Iterable[Option]) -> Callable[[_Function], _Function]:
    """A decorator that shows ``options`` to ``help`` and ``inspect.signature``.

    Each is described at the end of the docstring. Those that the function takes through ``**`` stand in its place in
    the signature. Calls are not changed.
    """
    definitions = list(options)

    def decorate(function: _Function) -> _Function:
        function.__signature__ = _signature_with(function, definitions)  # type: ignore[attr-defined]
        function.__doc__ = _docstring_with(function, definitions)
        return function

    return decorate


def _signature_with(function: Callable[..., Any], options: Sequence[Option]) -> inspect.Signature:
    signature = inspect.signature(function)
    parameters = list(signature.parameters.values())
    if not parameters or parameters[-1].kind is not inspect.Parameter.VAR_KEYWORD:
        return signature
    parameters.pop()
    for definition in options:
        if definition.keyword in signature.parameters:
            continue
        annotation = definition.type.annotation
        if definition.repeated:
            annotation = Sequence[annotation]  # type: ignore[valid-type]
        parameters.append(
            inspect.Parameter(
                definition.keyword,
                inspect.Parameter.KEYWORD_ONLY,
                default=definition.default,
                annotation=annotation | None,
            )
        )
    return signature.replace(parameters=parameters)


def _docstring_with(function: Callable[..., Any], options: Sequence[Option]) -> str:
    lines = [inspect.cleandoc(function.__doc__ or "")]
    if options and _OPTIONS_HEADING not in lines[0]:
        lines += ["", _OPTIONS_HEADING]
    for definition in options:
        form = "|".join(definition.choices) or definition.metavar
        lines.append(f"{definition.keyword} : {form}" if form else definition.keyword)
        lines.append(textwrap.fill(definition.description, 100, initial_indent="    ", subsequent_indent="    "))
    return "\n".join(lines)
