"""Sharing alpha among the looks that a session takes at its commands, so that all together keep its level.

A look is the test of command following on the trials so far. Each takes a fixed part of the alpha that is left, and its
p-value is divided by that share. The shares sum to at most 1, so by Bonferroni's inequality the chance that any look
gives a false detection is at most alpha. Looks are logged, and a later assessment of the recording reads them there.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bci.errors import InputError
from bci.recordings.log import DAMAGED_LOG, entries, log_events
from drivers.core.recording import Recording
from drivers.xdf.layout import LOG

# The events in the log.
LOOK = "look"
ENDED_EARLY = "ended_early"

# The kinds of look.
PLANNED = "planned"  # between two blocks, which may end the commands
STOPPED = "stopped"  # after the operator has cut the commands short
FINAL = "final"  # after the last command
_PART_OF_REST = {PLANNED: 0.1, STOPPED: 0.5, FINAL: 0.9}
_LEAST_SHARE = 1e-12  # at which nothing can be detected; it only keeps rounding from reaching 0

MOST_PERMUTATIONS = 20_000
_LEAST_EXCEEDING = 5  # permuted orders that are expected beyond a test's threshold


class Look(NamedTuple):
    """One test of a session's trials so far."""

    kind: str
    share: float  # of alpha
    n_trials: int  # the session's whole trials until then
    at: float  # on the recording's clock


def unspent(looks: Sequence[Look]) -> float:
    """The share of alpha that is left after one session's ``looks``."""
    return max(1 - math.fsum(look.share for look in looks), _LEAST_SHARE)


def next_share(kind: str, earlier: Sequence[Look]) -> float:
    """The share of alpha that a look of this ``kind`` gets after the ``earlier`` ones of its session."""
    return _PART_OF_REST[kind] * unspent(earlier)


def least_permutations(level: float) -> int:
    """How many permutations a test at this significance ``level`` needs."""
    return round(_LEAST_EXCEEDING / level)


def permutations_for(share: float, alpha: float, permutations: int) -> int:
    """``permutations``, or as many more as a test with only this ``share`` of alpha needs, up to the limit."""
    level = max(share * alpha, _LEAST_EXCEEDING / MOST_PERMUTATIONS)
    return max(permutations, least_permutations(level))


class LoggedLooks(NamedTuple):
    """What one recording's log says of its session's looks."""

    folder: str
    looks: list[Look]
    has_later_trials: bool = False  # than the last look
    why_ended: str | None = None  # if the commands ended early


def why_ended(n_trials: int, n_planned: int) -> str:
    """The sentence that says why the commands ended early."""
    return f"The commands ended early, after {n_trials} of {n_planned} trials: a planned test detected the response."


def _read_looks(recording: Recording, events: Sequence[Mapping[str, Any]]) -> LoggedLooks:
    looks = [Look(each["kind"], float(each["share"]), int(each["n_trials"]), float(each["at"])) for each in events]
    if not all(0 < look.share < 1 for look in looks):
        raise ValueError("a share of alpha lies between 0 and 1")
    rows = [event["row"] for event in log_events(recording, "trial")]
    has_later_trials = any(row["status"] == "complete" and row["onset"] > looks[-1].at for row in rows)
    endings = [why_ended(event["n_trials"], event["n_planned"]) for event in log_events(recording, ENDED_EARLY)]
    return LoggedLooks(recording.path.parent.name, looks, has_later_trials, next(iter(endings), None))


def logged_looks(recording: Recording) -> LoggedLooks:
    """Read a recording's looks. One that is damaged is refused, since a test without it would be too lax."""
    try:
        events = [entry for entry in entries(recording, LOG, f'"{LOOK}"') if entry["event"] == LOOK]
        return _read_looks(recording, events) if events else LoggedLooks(recording.path.parent.name, [])
    except DAMAGED_LOG:
        raise InputError(
            f"The log of '{recording.path}' is damaged, so it does not tell how often its commands were tested."
        ) from None


def share_of_alpha(logs: Sequence[LoggedLooks]) -> float:
    """The share of alpha at which some recordings are tested together. It is 1 unless their sessions took looks.

    A recording whose last look saw every trial gets that look's share, and so the same verdict. Otherwise the test is
    a new look, with all that is left. Across recordings, the looks count that could have cut the commands short.
    """
    if len(logs) == 1:
        looks = logs[0].looks
        return looks[-1].share if looks and not logs[0].has_later_trials else unspent(looks)
    return math.prod((unspent([look for look in log.looks if look.kind != FINAL]) for log in logs), start=1.0)


def notes_on_looks(logs: Sequence[LoggedLooks]) -> list[str]:
    """What the reader of an assessment has to know of its recordings' looks."""
    notes = [f"{log.folder}: {log.why_ended}" if len(logs) > 1 else log.why_ended for log in logs if log.why_ended]
    share = share_of_alpha(logs)
    if share < 1:
        notes.append(
            f"A session may test its commands more than once, and its tests share alpha. This one has "
            f"{100 * share:.2g} % of it, and the p-values are corrected for that."
        )
    return notes
