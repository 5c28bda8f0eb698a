"""Routines and the loops that repeat them."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from paradigms.schema.base import DesignError, Table, Value, fold, number
from paradigms.schema.components import LONGEST_SECONDS, Component, Marker, read_component

MAX_TRIALS = 10_000  # in a loop
COUNTERS = ("trial", "trials", "block", "blocks")  # can be used like conditions

Condition = dict[str, Value]


def read_range(value: Any, what: str, *, or_one: bool = False) -> tuple[float, float]:
    """Two ascending numbers of seconds."""
    try:
        is_one = or_one and not isinstance(value, list | tuple)
        low, high = (float(number(item)) for item in ((value, value) if is_one else value))
    except (TypeError, ValueError, OverflowError):
        raise DesignError(f"{what} is needed, got {str(value)[:60]!r}. Decimals are written with a point.") from None
    if not 0 <= low <= high <= LONGEST_SECONDS:
        raise DesignError(f"it must lie from 0 to {LONGEST_SECONDS:g} s, the lower first, got {str(value)[:60]!r}.")
    return low, high


def _duration(value: Any) -> float | tuple[float, float] | None:
    if value is None:
        return None
    low, high = read_range(value, "a number, or [shortest, longest] for jitter,", or_one=True)
    if low < 0.001:
        raise DesignError(f"a routine lasts 0.001 s or more, got {low:g}.")
    return (low, high) if isinstance(value, list | tuple) else low


Duration = Annotated[float | tuple[float, float] | None, PlainValidator(_duration)]


def _value(value: Any) -> Value:
    if isinstance(value, list | tuple) and all(isinstance(item, str | int | float) for item in value):
        return tuple(map(str, value))
    if not isinstance(value, str | int | float):
        raise DesignError(f"a condition's value is text, a number or a list, got {str(value)[:60]!r}.")
    return value


def read_rows(data: Any) -> tuple[Condition, ...]:
    """From a list of tables, or from a table of lists, which are crossed."""
    if isinstance(data, Mapping):
        levels = [level if isinstance(level, list | tuple) else [level] for level in data.values()]
        if math.prod(map(len, levels)) > MAX_TRIALS:
            raise DesignError(f"these cross to over {MAX_TRIALS} conditions, which is the limit.")
        data = [dict(zip(data, row, strict=True)) for row in product(*levels)]
    if not (isinstance(data, list | tuple) and data and all(isinstance(row, Mapping) for row in data)):
        raise DesignError('write them as { hand = ["left", "right"] }, as a list of tables, or as a CSV file\'s name.')
    rows = tuple({fold(str(name)): _value(value) for name, value in row.items()} for row in data)
    for at, (row, given) in enumerate(zip(rows, data, strict=True), 1):
        if len(row) < len(given):
            raise DesignError(f"condition {at} has a name twice.")
        if taken := [name for name in row if name in COUNTERS]:
            raise DesignError(f"'{taken[0]}' is counted by the loop itself. Give the condition another name.")
        if row.keys() != rows[0].keys():
            raise DesignError(f"condition {at} has {', '.join(row)}, but the first has {', '.join(rows[0])}.")
    return rows


def _conditions(data: Any) -> tuple[Condition, ...] | str:
    """Text names a CSV file, which is read when the session is planned."""
    return data if isinstance(data, str) else read_rows(data)


class Routine(Table):
    """Components that share a stretch of time. Without ``seconds`` it lasts until it is answered."""

    _template: ClassVar[bool] = True

    seconds: Duration = None
    marker: Marker | None = None
    components: tuple[Annotated[Component, BeforeValidator(read_component)], ...] = Field(default=(), max_length=100)


class Loop(Table):
    """``blocks`` of ``trials``, each of which runs the named ``routines`` under one of the ``conditions``."""

    name: Marker
    routines: tuple[str, ...] = Field(min_length=1, max_length=100)
    conditions: Annotated[Any, PlainValidator(_conditions)] = ({},)
    trials: int | None = Field(default=None, ge=1, le=MAX_TRIALS)
    blocks: int = Field(default=1, ge=1, le=1000)
    order: Literal["random", "listed"] = "random"
    max_repeats: int | None = Field(default=None, ge=1, le=MAX_TRIALS)
    before: tuple[str, ...] = Field(default=(), max_length=100)
    between: tuple[str, ...] = Field(default=(), max_length=100)
    after: tuple[str, ...] = Field(default=(), max_length=100)
    feedback: bool = False
    clips: str | None = None
