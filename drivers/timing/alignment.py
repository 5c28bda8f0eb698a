"""Estimating the offset and drift between two devices' clocks from the triggers that both received.

Throughout, ``pairs`` is (n_pairs, 2): the index of a trigger on the reference device, and of its partner on the other.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drivers.channels.labels import marker_key
from drivers.core.errors import SourceError

MIN_TRIGGERS = 3
_MAX_DRIFT = 1e-3
_MAX_VOTERS = 1000  # triggers of each device that are compared with all of the other's
_MAX_CANDIDATES = 6  # offsets from which a fit is started
_MAX_REFITS = 12
_TOLERANCE = 0.05  # seconds by which a trigger may miss its partner, beyond the devices' sampling periods


class Triggers(NamedTuple):
    """The triggers that one device received."""

    labels: list[str]
    times: np.ndarray  # (n_triggers,) seconds, ascending
    period: float  # a trigger is seen at the next sample, so up to this much late; 0 for exact times


@dataclass(frozen=True, kw_only=True)
class Alignment:
    """A linear map from a device's clock to the reference's, whose time is ``time + correction(time)``."""

    offset: float  # seconds, at `origin`
    drift: float  # seconds per second
    origin: float
    residuals: np.ndarray  # (n_pairs,) seconds
    uncertainty: float  # of the correction, in seconds
    periodic: bool  # a shift by whole triggers would fit nearly as well
    is_needless: bool  # uncorrected, the triggers differ by no more than sampling explains

    def correction(self, time: Any) -> Any:
        """The seconds to add to a time on the device's clock, or to each of an array of them."""
        return self.offset + self.drift * (time - self.origin)

    def summary(self) -> dict[str, Any]:
        """The fit as JSON values, for a result or a log."""
        return {
            "n_triggers": len(self.residuals),
            "offset": self.offset,
            "drift_ppm": self.drift * 1e6,
            "residual": float(np.sqrt(np.mean(self.residuals**2))),
            "max_residual": float(np.abs(self.residuals).max()),
        }


class _Events(NamedTuple):
    """One device's triggers, prepared for matching."""

    times: np.ndarray  # (n_triggers,) moved back by half a sampling period, their mean delay
    codes: np.ndarray  # (n_triggers,) equal, on both devices, for labels that match


class _Line(NamedTuple):
    """The reference's time minus the other's, as a function of the time since the other's first trigger."""

    offset: float
    drift: float
    uncertainty: float


class _Match(NamedTuple):
    """One way to pair the triggers, and the line that is fitted to it."""

    pairs: np.ndarray
    line: _Line


def _is_number(key: str) -> bool:
    return key.isascii() and key.isdigit() and len(key) < 10


def _fits_four_lines(keys: list[str]) -> bool:
    return all(int(key) < 16 for key in keys if _is_number(key))


def _lower_four_bits(keys: list[str]) -> list[str]:
    return [str(int(key) & 15) if _is_number(key) else key for key in keys]


def _codes(reference: Triggers, other: Triggers) -> tuple[np.ndarray, np.ndarray]:
    """Number each device's labels. Where one device has only four trigger lines, the lower four bits are compared."""
    reference_keys = [marker_key(label) for label in reference.labels]
    other_keys = [marker_key(label) for label in other.labels]
    if _fits_four_lines(reference_keys) or _fits_four_lines(other_keys):
        reference_keys = _lower_four_bits(reference_keys)
        other_keys = _lower_four_bits(other_keys)
    codes = {key: code for code, key in enumerate(dict.fromkeys(reference_keys + other_keys))}
    return np.array([codes[key] for key in reference_keys]), np.array([codes[key] for key in other_keys])


def _pair_up(reference: _Events, other: _Events, tolerance: float) -> np.ndarray:
    """Pair the triggers that have the same code and nearly the same time. No trigger is used twice."""
    pairs_by_code = [np.empty((0, 2), int)]
    for code in np.intersect1d(reference.codes, other.codes):
        in_reference = np.flatnonzero(reference.codes == code)
        in_other = np.flatnonzero(other.codes == code)
        times = reference.times[in_reference]
        midpoints = (times[1:] + times[:-1]) / 2
        nearest = in_reference[np.searchsorted(midpoints, other.times[in_other])]
        is_close = np.abs(reference.times[nearest] - other.times[in_other]) <= tolerance
        pairs_by_code.append(np.column_stack((nearest, in_other))[is_close])
    pairs = np.concatenate(pairs_by_code)
    _, first_uses = np.unique(pairs[:, 0], return_index=True)
    return np.asarray(pairs[first_uses])


def _narrowest_band_slope(times: np.ndarray, differences: np.ndarray) -> float:
    """The slope of the narrowest band that holds all points. Its width is convex in the slope: a ternary search."""
    low = -_MAX_DRIFT
    high = _MAX_DRIFT
    for _ in range(40):
        lower_third = (2 * low + high) / 3
        upper_third = (low + 2 * high) / 3
        if np.ptp(differences - lower_third * times) < np.ptp(differences - upper_third * times):
            high = upper_third
        else:
            low = lower_third
    return low


def _fit_line(times: np.ndarray, differences: np.ndarray, spread: float) -> _Line:
    """Fit the clocks' ``differences`` over ``times``. Sampling alone scatters them over ``spread`` seconds."""
    n_pairs = len(times)
    span = float(np.ptp(times))
    band_slope = _narrowest_band_slope(times, differences)
    # Where sampling is the only scatter, the middle of that band converges as 1/n, and a mean only as 1/sqrt(n).
    uses_band = spread > 0 and np.ptp(differences - band_slope * times) <= 1.02 * spread
    if uses_band:
        slope = band_slope
        uncertainty = 3 * spread / n_pairs
    else:
        slope = float(np.polyfit(times, differences, 1)[0]) if span > 0 else 0.0
        scatter = float((differences - slope * times).std())
        uncertainty = 3 * max(scatter, spread / 4) / np.sqrt(n_pairs)
    if 2 * uncertainty >= span * max(abs(slope), 1e-4) or abs(slope) > 0.99 * _MAX_DRIFT:
        slope = 0.0  # too short a stretch to tell
    detrended = differences - slope * times
    offset = (detrended.max() + detrended.min()) / 2 if uses_band else detrended.mean()
    return _Line(float(offset), slope, float(uncertainty))


def _candidate_offsets(reference: _Events, other: _Events, tolerance: float, within: float) -> list[float]:
    """The few offsets at which most triggers coincide. Every two triggers with the same code vote for one."""
    voters = slice(_MAX_VOTERS)
    has_same_code = reference.codes[voters, None] == other.codes[voters]
    differences = np.sort((reference.times[voters, None] - other.times[voters])[has_same_code])
    differences = differences[np.abs(differences) <= within]
    votes = np.searchsorted(differences, differences + tolerance, "right") - np.arange(len(differences))
    offsets: list[float] = []
    while len(offsets) < _MAX_CANDIDATES and votes.max(initial=0) > 0:
        best = int(votes.argmax())
        offset = float(np.median(differences[best : best + votes[best]]))
        offsets.append(offset)
        votes[np.abs(differences - offset) < 3 * tolerance] = 0
    return offsets


def _corrected(other: _Events, line: _Line) -> _Events:
    return _Events(other.times + line.offset + line.drift * (other.times - other.times[0]), other.codes)


def _match_from(offset: float, reference: _Events, other: _Events, spread: float) -> _Match:
    """Pair and fit in turn, starting from ``offset``. Each fit reaches further, as it learns the drift."""
    line = _Line(offset, 0.0, 0.0)
    pairs = np.empty((0, 2), int)
    for _ in range(_MAX_REFITS):
        new_pairs = _pair_up(reference, _corrected(other, line), _TOLERANCE + spread)
        if len(new_pairs) < MIN_TRIGGERS or np.array_equal(new_pairs, pairs):
            break
        pairs = new_pairs
        other_times = other.times[pairs[:, 1]]
        line = _fit_line(other_times - other.times[0], reference.times[pairs[:, 0]] - other_times, spread)
    return _Match(pairs, line)


def _n_rival_pairs(best: _Match, matches: list[_Match]) -> int:
    """The size of the largest match that has no pair in common with the best.

    Drift can lead from several offsets to the same match, which is then no rival.
    """
    best_pairs = set(map(tuple, best.pairs))
    rivals = [match for match in matches if best_pairs.isdisjoint(map(tuple, match.pairs))]
    return max((len(match.pairs) for match in rivals), default=0)


def _n_within(times: np.ndarray, partner_times: np.ndarray, tolerance: float) -> int:
    """How many of ``times`` lie between the first and the last of the other device's triggers."""
    return int(np.sum((times > partner_times[0] - tolerance) & (times < partner_times[-1] + tolerance)))


def align(reference: Triggers, other: Triggers, *, within: float = np.inf) -> Alignment:
    """Fit ``other``'s clock to the reference's, which is at most ``within`` seconds away.

    Either device may miss triggers or have extra ones. Raises ``SourceError`` unless one match stands out.
    """
    if min(len(reference.times), len(other.times)) < MIN_TRIGGERS:
        raise SourceError(f"each needs at least {MIN_TRIGGERS} triggers")
    reference_codes, other_codes = _codes(reference, other)
    reference_events = _Events(reference.times - reference.period / 2, reference_codes)
    other_events = _Events(other.times - other.period / 2, other_codes)
    spread = reference.period + other.period
    tolerance = _TOLERANCE + spread

    offsets = _candidate_offsets(reference_events, other_events, tolerance, within)
    matches = [_match_from(offset, reference_events, other_events, spread) for offset in offsets]
    best = max(matches, key=lambda match: len(match.pairs), default=None)
    if best is None or not len(best.pairs):
        raise SourceError(f"fewer than {MIN_TRIGGERS} triggers have the same codes and spacing in both")
    n_pairs = len(best.pairs)

    # Only a trigger whose code both devices have can have a partner.
    corrected_times = _corrected(other_events, best.line).times
    reference_shared = reference_events.times[np.isin(reference_codes, other_codes)]
    other_shared = corrected_times[np.isin(other_codes, reference_codes)]
    n_rival = _n_rival_pairs(best, matches)
    is_periodic = n_rival > n_pairs - max(2, n_pairs // 5)
    pairs_them_all = n_pairs == len(reference_shared) == len(other_shared)
    if is_periodic and not (pairs_them_all and n_pairs > n_rival):
        raise SourceError("the triggers are so regular that several offsets fit; vary their codes or spacing")
    n_overlapping = min(
        _n_within(reference_shared, corrected_times, tolerance),
        _n_within(other_shared, reference_events.times, tolerance),
    )
    if n_pairs < 0.8 * n_overlapping or n_pairs < 0.25 * min(len(reference_shared), len(other_shared)):
        raise SourceError(f"only {n_pairs} triggers coincide; they are from other sessions, or one device paused")

    paired_reference = reference_events.times[best.pairs[:, 0]]
    uncorrected_errors = paired_reference - other_events.times[best.pairs[:, 1]]
    return Alignment(
        offset=best.line.offset,
        drift=best.line.drift,
        origin=float(other_events.times[0]),
        residuals=paired_reference - corrected_times[best.pairs[:, 1]],
        uncertainty=best.line.uncertainty,
        periodic=is_periodic,
        is_needless=bool(np.abs(uncorrected_errors).max() <= 0.51 * spread),
    )
