"""The keys of a session file, version 1. docs/session-files.md describes each."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, cast

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from bci.training.labelling import parse_classes
from bci.training.method import Method
from drivers.core.base import Driver
from paradigms.schema.base import DesignError, Table, choose, number
from paradigms.schema.components import Colour, Marker
from paradigms.schema.routines import Loop, Routine, read_range
from paradigms.yes_no.questions import Asking

VERSION = 1


def _source(source: Any) -> str | Driver:
    if not isinstance(source, str | Driver):
        raise DesignError(f"a source is text in quotes, got {str(source)[:60]!r}.")
    return source


def _monitor(value: Any) -> int | str | None:
    if value is None or (isinstance(value, int) and not isinstance(value, bool) and value > 0):
        return value
    if isinstance(value, str):
        return _monitor(int(value)) if value.isascii() and value.isdigit() else choose(value, ["all"], "monitor")
    raise DesignError(f'a number from 1 or "all" is needed, got {value!r}.')


def _window(value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    return read_range(value.split(":") if isinstance(value, str) else value, "[start, end] in seconds")


def _classes(value: Any) -> Any:
    if isinstance(value, str):
        return dict(parse_classes(value))
    return {str(marker): marker for marker in value} if isinstance(value, list | tuple) else value


def _one_table(value: Any) -> Any:
    """``[loops]`` for ``[[loops]]``, or ``[loops.NAME]``."""
    if isinstance(value, list) and len(value) == 1 and isinstance(named := value[0], Mapping) and named:
        is_named = all(isinstance(table, Mapping) for table in named.values())
        return [{"name": name, **table} for name, table in named.items()] if is_named else value
    return value


def _unit(word: str) -> str:
    return choose(word.replace("µ", "u").replace("μ", "u"), ("V", "mV", "uV", "nV"), "unit")


Window = Annotated[tuple[float, float] | None, PlainValidator(_window)]
Words = Annotated[str | None, BeforeValidator(lambda v: ",".join(map(str, v)) if isinstance(v, list | tuple) else v)]


class Signals(Table):
    sources: tuple[Annotated[Any, PlainValidator(_source)], ...] = ()
    montage: tuple[str, ...] = ()
    unit: Annotated[str, AfterValidator(_unit)] | None = None
    exclude: tuple[str, ...] = ()
    sync: str | None = None
    wait: float = Field(default=15.0, ge=0, le=3600)
    network: bool = False
    peers: tuple[str, ...] = ()


class Display(Table):
    monitor: Annotated[int | str | None, PlainValidator(_monitor)] = None
    fullscreen: bool | None = None
    vsync: bool = True
    photodiode: Literal["top-left", "top-right", "bottom-left", "bottom-right"] | None = None
    background: Colour = "#000000"
    pause_text: str = Field(default="Pause", max_length=500)


class Loudspeaker(Table):
    device: str | None = None
    volume: float = Field(default=0.5, gt=0, le=1)
    angle: float = Field(default=90.0, gt=0, le=90)
    voice: str | None = Field(default=None, pattern=r"^\w[\w +./()-]*$")


class Markers(Table):
    triggers: str | None = None
    lsl: str | None = None
    codes: dict[Marker, Annotated[int, BeforeValidator(number), Field(ge=1, le=255)]] = Field(default_factory=dict)


class Decoder(Table):
    classes: Annotated[dict[Marker, Marker], BeforeValidator(_classes)] = Field(default_factory=dict)
    window: Window = None
    fnirs_window: Window = None
    rest_after: float | None = Field(default=None, gt=0, le=3600)
    modality: Literal["eeg", "fnirs"] | None = None
    streams: tuple[str, ...] = ()
    model: str | None = None
    prior: str | None = None
    name: Words = None
    fusion: str | None = None
    reject: str | None = None
    reference: Words = None
    channels: Words = None
    eog: Words = None
    bands: Words = None
    scalp: str | None = None
    aux: Words = None
    motion: bool | None = None
    frequency_domain: bool | None = None
    modulation: float | None = None
    adapt: str | None = None
    stop_at: float | None = None

    @property
    def method(self) -> Method:
        keys = Method.__annotations__
        return cast(Method, {key: getattr(self, "name" if key == "decoder" else key) for key in keys})


class Simulated(Table):
    seed: int = Field(default=0, ge=0, lt=2**63)
    session: int = Field(default=0, ge=0, lt=2**63)
    skill: float = Field(default=1.0, ge=0, le=10)
    drift: float = Field(default=0.0, ge=0, le=3)


class Settings(Table):
    format: int = Field(default=VERSION, ge=1, le=VERSION)
    name: str = Field(default="session", max_length=200)
    seed: int | None = Field(default=None, ge=0, lt=2**63)
    folder: str = ""
    signals: Signals = Field(default_factory=Signals)
    screen: Display = Field(default_factory=Display)
    sound: Loudspeaker = Field(default_factory=Loudspeaker)
    markers: Markers = Field(default_factory=Markers)
    decoder: Decoder = Field(default_factory=Decoder)
    simulation: Simulated = Field(default_factory=Simulated)
    ask: Asking | None = None
    routines: dict[str, Routine] = Field(min_length=1)
    loops: Annotated[tuple[Loop, ...], BeforeValidator(_one_table)] = Field(min_length=1, max_length=100)
