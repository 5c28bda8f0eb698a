"""The engine's output at each hop."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, Self


@dataclass(slots=True, kw_only=True)
class Decision:
    """One output of the engine. docs/decoding.md explains the flags."""

    time: float  # seconds on the recording's clock
    label: str | None  # the most probable class, or None for an abstention
    probabilities: dict[str, float]  # by class; all equal in an abstention
    modalities: dict[str, dict[str, float]]  # the same for each branch that contributed, by its name
    flags: tuple[str, ...]  # such as "eeg:flat" or "fnirs:stale"
    trial: int | None  # counted from 0; None between trials
    onset: float | None  # of the trial
    cue: str | None  # the class that the trial's marker asked for; it has no part in the decision
    final: bool  # the trial's last decision: the one that is scored
    seen: dict[str, int]  # how many samples of each stream the engine had been given
    cause: str  # "hop"; "silence" when the leading stream has stopped; "end" at the end of the input
    early: bool = False  # final before the trial's windows were over, because the evidence was enough
    left_out: dict[str, str] = field(default_factory=dict)  # the electrodes and pairs out of use, each with the reason

    @classmethod
    def from_stored(cls, entry: Mapping[str, Any]) -> Self:
        """A decision from its JSON object in a recording. A field that its release did not have takes its default."""
        values = {name: entry[name] for name in _FIELDS if name in entry}
        values["flags"] = tuple(entry["flags"])
        return cls(**values)

    def to_json(self) -> str:
        """The decision as one line of JSON, as it is recorded and printed."""
        return _encode(dict(zip(_FIELDS, _values(self), strict=True)))


_FIELDS = tuple(entry.name for entry in fields(Decision))
_values = attrgetter(*_FIELDS)
_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode
