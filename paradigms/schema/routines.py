"""Routines and the loops that repeat them."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from paradigms.schema.base import DesignError, Table, Value, fold, number
from paradigms.schema.components import LONGEST_SECONDS, Component, Marker, read_component

MAX_TRIALS = 10_000  # in a loop
COUNTERS = ("trial", "trials", "block", "blocks")  # the loop counts these, and a routine can use them like conditions

Condition = dict[str, Value]  # one row of a loop's conditions: a value for each name


def read_range(value: Any, what: str, *, or_one: bool = False) -> tuple[float, float]:
    """Read a pair of seconds, the lower first. With ``or_one``, a single number stands for both.

    ``what`` describes a valid value in the error message.
    """
    pair = value
    if or_one and not isinstance(value, list | tuple):
        pair = (value, value)
    try:
        low, high = (float(number(item)) for item in pair)
    except (TypeError, ValueError, OverflowError):
        raise DesignError(f"{what} is needed, got {str(value)[:60]!r}. Decimals are written with a point.") from None
    if not 0 <= low <= high <= LONGEST_SECONDS:
        raise DesignError(f"it must lie from 0 to {LONGEST_SECONDS:g} s, the lower first, got {str(value)[:60]!r}.")
    return low, high


def _read_duration(value: Any) -> float | tuple[float, float] | None:
    if value is None:
        return None
    low, high = read_range(value, "a number, or [shortest, longest] for jitter,", or_one=True)
    if low < 0.001:
        raise DesignError(f"a routine lasts 0.001 s or more, got {low:g}.")
    return (low, high) if isinstance(value, list | tuple) else low


# Seconds, or the range from which they are drawn uniformly each time.
Duration = Annotated[float | tuple[float, float] | None, PlainValidator(_read_duration)]


def _read_condition_value(value: Any) -> Value:
    if isinstance(value, list | tuple) and all(isinstance(item, str | int | float) for item in value):
        return tuple(str(item) for item in value)
    if not isinstance(value, str | int | float):
        raise DesignError(f"a condition's value is text, a number or a list, got {str(value)[:60]!r}.")
    return value


def _read_row(row: Mapping[Any, Any]) -> Condition:
    return {fold(str(name)): _read_condition_value(value) for name, value in row.items()}


def _cross(factors: Mapping[Any, Any]) -> list[dict[Any, Any]]:
    """The full factorial design: a row for every combination of the factors' levels."""
    levels = [given if isinstance(given, list | tuple) else [given] for given in factors.values()]
    if math.prod(map(len, levels)) > MAX_TRIALS:
        raise DesignError(f"these cross to over {MAX_TRIALS} conditions, which is the limit.")
    return [dict(zip(factors, combination, strict=True)) for combination in product(*levels)]


def read_rows(data: Any) -> tuple[Condition, ...]:
    """Read a loop's conditions from a list of tables, or from a table of lists, which are crossed."""
    if isinstance(data, Mapping):
        data = _cross(data)
    is_list_of_tables = isinstance(data, list | tuple) and all(isinstance(row, Mapping) for row in data)
    if not is_list_of_tables or not data:
        raise DesignError('write them as { hand = ["left", "right"] }, as a list of tables, or as a CSV file\'s name.')
    rows = tuple(_read_row(row) for row in data)
    for position, (row, given) in enumerate(zip(rows, data, strict=True), 1):
        if len(row) < len(given):
            raise DesignError(f"condition {position} has a name twice.")
        for name in row:
            if name in COUNTERS:
                raise DesignError(f"'{name}' is counted by the loop itself. Give the condition another name.")
        if row.keys() != rows[0].keys():
            raise DesignError(f"condition {position} has {', '.join(row)}, but the first has {', '.join(rows[0])}.")
    return rows


def _read_conditions(data: Any) -> tuple[Condition, ...] | str:
    """A loop's conditions, or the name of their CSV file, which is read when the session is planned."""
    return data if isinstance(data, str) else read_rows(data)


class Routine(Table):
    """One part of a trial, such as its cue or its rest: components that share a stretch of time.

    ``seconds`` is its length, or ``(shortest, longest)`` for jitter. Without it, the routine lasts until it is
    answered. ``marker`` is sent at its start. A value may hold a ``{name}`` from the loop's conditions.
    """

    _template: ClassVar[bool] = True

    seconds: Duration = None
    marker: Marker | None = None
    components: tuple[Annotated[Component, BeforeValidator(read_component)], ...] = Field(default=(), max_length=100)


class Loop(Table):
    """Blocks of trials, each of which runs the named ``routines`` under one of the ``conditions``.

    ``trials`` is the number in each of the ``blocks``, by default one for each condition. In the random ``order``, no
    condition comes more than ``max_repeats`` times in a row. ``before``, ``between`` and ``after`` name routines that
    run around the blocks. Feedback and outcomes are presented only with ``feedback``. ``clips`` names a CSV table of
    talkers' videos.
    """

    name: Marker
    routines: tuple[str, ...] = Field(min_length=1, max_length=100)
    conditions: Annotated[Any, PlainValidator(_read_conditions)] = ({},)
    trials: int | None = Field(default=None, ge=1, le=MAX_TRIALS)
    blocks: int = Field(default=1, ge=1, le=1000)
    order: Literal["random", "listed"] = "random"
    max_repeats: int | None = Field(default=None, ge=1, le=MAX_TRIALS)
    before: tuple[str, ...] = Field(default=(), max_length=100)
    between: tuple[str, ...] = Field(default=(), max_length=100)
    after: tuple[str, ...] = Field(default=(), max_length=100)
    feedback: bool = False
    clips: str | None = None
