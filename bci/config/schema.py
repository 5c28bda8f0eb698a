"""The keys of a session file, version 1. docs/session-files.md describes each.

The keys that are also options of a command are made from those options' definitions.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, create_model

from bci.options.shared import METHOD, SESSION_OPTIONS, TRIALS
from bci.training.labelling import parse_classes
from decoders.core import option as value_types
from decoders.core.option import Option, as_text
from decoders.core.settings import OPTIONS as DECODER_OPTIONS
from decoders.core.words import UnreadableValue, factors_of
from drivers.core.base import Driver
from paradigms.schema.base import DesignError, Table, choose, number
from paradigms.schema.components import Colour, Marker
from paradigms.schema.routines import MAX_TRIALS, Loop, Routine, read_range
from paradigms.yes_no.questions import AskSettings

VERSION = 1


def _source(source: Any) -> str | Driver:
    if not isinstance(source, str | Driver):
        raise DesignError(f"a source is text in quotes, got {str(source)[:60]!r}.")
    return source


def _monitor(value: Any) -> int | str | None:
    if isinstance(value, str) and not (value.isascii() and value.isdigit()):
        return choose(value, ["all"], "monitor")
    if isinstance(value, str):
        value = int(value)
    is_number = isinstance(value, int) and not isinstance(value, bool)
    if value is None or (is_number and value > 0):
        return value
    raise DesignError(f'a number from 1 or "all" is needed, got {value!r}.')


def _span(value: Any) -> tuple[float, float] | None:
    """``[start, end]`` or ``"start:end"``."""
    if value is None:
        return None
    if isinstance(value, str):
        value = value.split(":")
    return read_range(value, "[start, end] in seconds")


def _joined(value: Any) -> Any:
    """A list of names, or of ``[low, high]`` bands, as the one text that the command line takes."""
    if isinstance(value, list | tuple):
        return ",".join(map(as_text, value))
    return value


def _factors(value: Any) -> dict[str, float] | None:
    """``"690=6.2,830=5.5"`` or ``{ 690 = 6.2, 830 = 5.5 }``. The wavelengths stay text, as TOML's keys must be."""
    if value is None:
        return None
    try:
        if isinstance(value, Mapping):
            value = {wavelength: number(factor) for wavelength, factor in value.items()}
        factors = factors_of(value)
    except UnreadableValue as error:
        raise DesignError(f"{error}.") from None
    except (AttributeError, TypeError, ValueError, OverflowError):
        raise DesignError(
            "factors by wavelength are needed, such as { 690 = 6.2, 830 = 5.5 }, with quotes round a wavelength that "
            f"has decimals; got {str(value)[:60]!r}."
        ) from None
    return {str(wavelength).removesuffix(".0"): factor for wavelength, factor in factors.items()}


def _classes(value: Any) -> Any:
    """A table from marker to class, from the command line's text or from a list of markers."""
    if isinstance(value, str):
        return dict(parse_classes(value))
    if isinstance(value, list | tuple):
        return {str(marker): marker for marker in value}
    return value


def _named_loops(value: Any) -> Any:
    """Read tables ``[loops.NAME]`` as a list of loops. A single ``[loops]`` is in a list of one already."""
    if not (isinstance(value, list) and len(value) == 1 and isinstance(value[0], Mapping) and value[0]):
        return value
    by_name = value[0]
    if not all(isinstance(table, Mapping) for table in by_name.values()):
        return value
    return [{"name": name, **table} for name, table in by_name.items()]


def _unit(word: str) -> str:
    return choose(word.replace("µ", "u").replace("μ", "u"), ("V", "mV", "uV", "nV"), "unit")


_Joined = Annotated[str | None, BeforeValidator(_joined)]
# How a session file holds each type of value.
_ANNOTATIONS: dict[value_types.ValueType, Any] = {
    value_types.SWITCH: bool | None,
    value_types.TEXT: str | None,
    value_types.PATH: str | None,
    value_types.WORD: str | None,
    value_types.INTEGER: int | None,
    value_types.NUMBER: float | None,
    value_types.SPAN: Annotated[tuple[float, float] | None, PlainValidator(_span)],
    value_types.NAMES: _Joined,
    value_types.CHANNELS: _Joined,
    value_types.BANDS: _Joined,
    value_types.FACTORS: Annotated[dict[str, float] | None, PlainValidator(_factors)],
}
# The options that a file may write in more ways than their type says, by keyword.
_SPECIAL_FIELDS: dict[str, tuple[Any, Any]] = {
    "classes": (Annotated[dict[Marker, Marker], BeforeValidator(_classes)], Field(default_factory=dict)),
    "sources": (tuple[Annotated[Any, PlainValidator(_source)], ...], ()),
    "unit": (Annotated[str, AfterValidator(_unit)] | None, None),
}
# Limits that are checked when the file is read, long before the value is used.
_LIMITS: dict[str, dict[str, Any]] = {"wait": {"ge": 0, "le": 3600}, "rest_after": {"gt": 0, "le": 3600}}


def _field_of(definition: Option) -> tuple[Any, Any]:
    """The annotation and the default of an option's key."""
    if definition.keyword in _SPECIAL_FIELDS:
        return _SPECIAL_FIELDS[definition.keyword]
    if definition.repeated:
        return tuple[str, ...], ()
    # A decoder's option stays None unless it is given, so that a prior can supply the window.
    default = None if definition.keyword in DECODER_OPTIONS else definition.default
    annotation: Any
    if default is not None:
        annotation = definition.type.annotation
    elif definition.type is value_types.CHOICE:
        annotation = Literal[definition.choices] | None
    else:
        annotation = _ANNOTATIONS[definition.type]
    return annotation, Field(default=default, description=definition.help, **_LIMITS.get(definition.keyword, {}))


def _options_in(table: str) -> Any:
    """A base class with a field for each option whose key is in ``table``."""
    fields: dict[str, Any] = {}
    for definition in SESSION_OPTIONS:
        home, _, key = definition.session_key.partition(".")
        if home == table:
            fields[key] = _field_of(definition)
    return create_model(f"{table.title()}Options", __base__=Table, **fields)


_SignalOptions: Any = _options_in("signals")
_DecoderOptions: Any = _options_in("decoder")


class SignalsTable(_SignalOptions):
    """The table ``[signals]``: the options of ``bci record``, and two more keys."""

    exclude: tuple[str, ...] = ()
    peers: tuple[str, ...] = ()


class ScreenTable(Table):
    """The table ``[screen]``: the participant's window."""

    monitor: Annotated[int | str | None, PlainValidator(_monitor)] = None
    fullscreen: bool | None = None
    vsync: bool = True
    photodiode: Literal["top-left", "top-right", "bottom-left", "bottom-right"] | None = None
    background: Colour = "#000000"
    pause_text: str = Field(default="Pause", max_length=500)


class SoundTable(Table):
    """The table ``[sound]``: the sound device and the voice."""

    device: str | None = None
    volume: float = Field(default=0.5, gt=0, le=1)
    angle: float = Field(default=90.0, gt=0, le=90)
    voice: str | None = Field(default=None, pattern=r"^\w[\w +./()-]*$")
    match_loudness: bool | None = None  # of speech and sound files; by default in assessments and bedside sessions


class MarkersTable(Table):
    """The table ``[markers]``: where the markers are sent, beside the recording."""

    triggers: str | None = None
    lsl: str | None = None
    codes: dict[Marker, Annotated[int, BeforeValidator(number), Field(ge=1, le=255)]] = Field(default_factory=dict)


class DecoderTable(_DecoderOptions):
    """The table ``[decoder]``: the options of ``bci train``, or the model to start with."""

    def _by_keyword(self, options: tuple[Option, ...]) -> dict[str, Any]:
        values = {}
        for definition in options:
            if definition.session_key:
                values[definition.keyword] = getattr(self, definition.session_key.removeprefix("decoder."))
        return values

    @property
    def trials(self) -> dict[str, Any]:
        """The windows and ``dpf``, which training and an assessment share, by keyword."""
        return self._by_keyword(TRIALS)

    @property
    def method(self) -> dict[str, Any]:
        """The options that choose the decoder's method, by keyword. Those that are not given are None."""
        return self._by_keyword(METHOD)


class AssessTable(Table):
    """The table ``[assess]``: the commands of ``bci assess`` and ``bci ask``."""

    end_early_after: int | None = Field(default=None, ge=20, le=MAX_TRIALS)


class SimulationTable(Table):
    """The table ``[simulation]``: the simulated participant."""

    seed: int = Field(default=0, ge=0, lt=2**63)
    session: int = Field(default=0, ge=0, lt=2**63)
    skill: float = Field(default=1.0, ge=0, le=10)
    drift: float = Field(default=0.0, ge=0, le=3)
    unkind: float = Field(default=0.0, ge=0, le=3)
    hearing: float = Field(default=0.0, ge=0, le=3)
    muscle: float = Field(default=0.0, ge=0, le=10)
    eyes: float = Field(default=0.0, ge=0, le=10)
    asleep_after: float = Field(default=0.0, ge=0, le=10**6)


class SessionSettings(Table):
    """A whole session file."""

    format: int = Field(default=VERSION, ge=1, le=VERSION)
    name: str = Field(default="session", max_length=200)
    seed: int | None = Field(default=None, ge=0, lt=2**63)
    folder: str = ""
    signals: SignalsTable = Field(default_factory=SignalsTable)
    screen: ScreenTable = Field(default_factory=ScreenTable)
    sound: SoundTable = Field(default_factory=SoundTable)
    markers: MarkersTable = Field(default_factory=MarkersTable)
    decoder: DecoderTable = Field(default_factory=DecoderTable)
    simulation: SimulationTable = Field(default_factory=SimulationTable)
    assess: AssessTable = Field(default_factory=AssessTable)
    ask: AskSettings | None = None
    routines: dict[str, Routine] = Field(min_length=1)
    loops: Annotated[tuple[Loop, ...], BeforeValidator(_named_loops)] = Field(min_length=1, max_length=100)
