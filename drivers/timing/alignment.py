"""The offset and drift between two devices' clocks, from the triggers that both received."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drivers.channels.labels import marker_key
from drivers.core.errors import SourceError

LEAST_TRIGGERS = 3
_MOST_DRIFT = 1e-3
_MOST_VOTERS = 1000  # triggers of each device that are compared with all of the other's
_NEAR = 0.05  # seconds by which a trigger may miss its partner, beyond the devices' sampling periods


class Triggers(NamedTuple):
    labels: list[str]
    times: np.ndarray  # (n_triggers,) ascending
    period: float  # a trigger is seen at the next sample, so up to this much late; 0 for exact times


@dataclass(frozen=True, kw_only=True)
class Alignment:
    """The reference's time is ``time + correction(time)``."""

    offset: float  # at `origin`
    drift: float
    origin: float
    residuals: np.ndarray  # (n_shared,) seconds
    uncertainty: float  # of the correction, in seconds
    periodic: bool  # a shift by whole triggers would fit nearly as well
    is_needless: bool  # as they stand, the triggers differ by no more than sampling explains

    def correction(self, time: Any) -> Any:
        return self.offset + self.drift * (time - self.origin)

    def summary(self) -> dict[str, Any]:
        return {
            "n_triggers": len(self.residuals),
            "offset": self.offset,
            "drift_ppm": self.drift * 1e6,
            "residual": float(np.sqrt(np.mean(self.residuals**2))),
            "max_residual": float(np.abs(self.residuals).max()),
        }


def _codes(reference: Triggers, other: Triggers) -> tuple[np.ndarray, np.ndarray]:
    """A number for each label. Where one device has four trigger lines, the lower four bits are compared."""
    keys = [[marker_key(label) for label in side.labels] for side in (reference, other)]
    numbers = [[int(key) if key.isascii() and key.isdigit() and len(key) < 10 else -1 for key in side] for side in keys]
    if any(max(side) < 16 for side in numbers):
        keys = [
            [k if n < 0 else str(n & 15) for k, n in zip(*side, strict=True)]
            for side in zip(keys, numbers, strict=True)
        ]
    index = {key: at for at, key in enumerate(dict.fromkeys(keys[0] + keys[1]))}
    return np.array([index[key] for key in keys[0]]), np.array([index[key] for key in keys[1]])


def _partners(ours: np.ndarray, theirs: np.ndarray, codes: tuple[np.ndarray, np.ndarray], near: float) -> np.ndarray:
    """The indices (n_shared, 2) of triggers that have the same code and nearly the same time."""
    pairs = [np.empty((0, 2), int)]
    for code in np.intersect1d(*codes):
        a, b = (np.flatnonzero(side == code) for side in codes)
        nearest = a[np.searchsorted((ours[a][1:] + ours[a][:-1]) / 2, theirs[b])]
        pairs.append(np.column_stack((nearest, b))[np.abs(ours[nearest] - theirs[b]) <= near])
    found = np.concatenate(pairs)
    return np.asarray(found[np.unique(found[:, 0], return_index=True)[1]])


def _line(times: np.ndarray, gaps: np.ndarray, spread: float) -> tuple[float, float, float]:
    """Intercept, slope and uncertainty of ``gaps`` over ``times``, which sampling alone scatters by ``spread``."""
    n, span = len(times), float(np.ptp(times))
    slope = float(np.polyfit(times, gaps, 1)[0]) if span > 0 else 0.0
    left = gaps - slope * times
    low, high = -_MOST_DRIFT, _MOST_DRIFT
    for _ in range(40):  # the narrowest band that holds them all; its width is convex in the slope
        a, b = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (low, b) if np.ptp(gaps - a * times) < np.ptp(gaps - b * times) else (a, high)
    # Where sampling is the only scatter, the middle of that band closes in as 1/n, and a mean as 1/sqrt(n).
    banded = spread > 0 and np.ptp(gaps - low * times) <= 1.02 * spread
    uncertainty = 3 * spread / n if banded else 3 * max(float(left.std()), spread / 4) / np.sqrt(n)
    slope = low if banded else slope
    if 2 * uncertainty >= span * max(abs(slope), 1e-4) or abs(slope) > 0.99 * _MOST_DRIFT:
        slope = 0.0  # too short a stretch to tell
    left = gaps - slope * times
    return float((left.max() + left.min()) / 2 if banded else left.mean()), slope, float(uncertainty)


def _offsets(ours: np.ndarray, theirs: np.ndarray, same: np.ndarray, near: float, within: float) -> list[float]:
    """The few offsets at which most triggers coincide."""
    gaps = np.sort((ours[:, None] - theirs)[same])
    gaps = gaps[np.abs(gaps) <= within]
    votes = np.searchsorted(gaps, gaps + near, "right") - np.arange(len(gaps))
    found: list[float] = []
    while len(found) < 6 and votes.max(initial=0) > 0:
        best = int(votes.argmax())
        found.append(float(np.median(gaps[best : best + votes[best]])))
        votes[np.abs(gaps - found[-1]) < 3 * near] = 0
    return found


def align(reference: Triggers, other: Triggers, *, within: float = np.inf) -> Alignment:
    """Fit ``other``'s clock to the reference's, which is at most ``within`` seconds away.

    Either may miss triggers or have some of its own. Raises ``SourceError`` unless one match stands out.
    """
    if min(len(reference.times), len(other.times)) < LEAST_TRIGGERS:
        raise SourceError(f"each needs at least {LEAST_TRIGGERS} triggers")
    codes, spread = _codes(reference, other), reference.period + other.period
    ours, theirs = reference.times - reference.period / 2, other.times - other.period / 2
    near, origin, few = _NEAR + spread, float(theirs[0]), slice(_MOST_VOTERS)
    since = theirs - origin
    fits: list[tuple[np.ndarray, tuple[float, float, float]]] = []
    for offset in _offsets(ours[few], theirs[few], codes[0][few, None] == codes[1][few], near, within):
        line, pairs = (offset, 0.0, 0.0), np.empty((0, 2), int)
        for _ in range(12):  # each fit reaches further, as it learns the drift
            found = _partners(ours, theirs + line[0] + line[1] * since, codes, near)
            if len(found) < LEAST_TRIGGERS or np.array_equal(found, pairs):
                break
            pairs = found
            line = _line(since[pairs[:, 1]], ours[pairs[:, 0]] - theirs[pairs[:, 1]], spread)
        if len(pairs):
            fits.append((pairs, line))
    if not fits:
        raise SourceError(f"fewer than {LEAST_TRIGGERS} triggers have the same codes and spacing in both")
    pairs, (offset, drift, uncertainty) = max(fits, key=lambda fit: len(fit[0]))
    # Drift can lead from several offsets to the same match, which is then no rival.
    rival = max((len(p) for p, _ in fits if not {*map(tuple, p)} & {*map(tuple, pairs)}), default=0)
    periodic = rival > len(pairs) - max(2, len(pairs) // 5)
    shared = [np.isin(side, np.intersect1d(*codes)) for side in codes]
    if periodic and not rival < len(pairs) == shared[0].sum() == shared[1].sum():
        raise SourceError("the triggers are so regular that several offsets fit; vary their codes or spacing")
    moved = theirs + offset + drift * since
    could = min(
        np.sum(shared[0] & (ours > moved[0] - near) & (ours < moved[-1] + near)),
        np.sum(shared[1] & (moved > ours[0] - near) & (moved < ours[-1] + near)),
    )
    if len(pairs) < 0.8 * could or len(pairs) < 0.25 * min(shared[0].sum(), shared[1].sum()):
        raise SourceError(f"only {len(pairs)} triggers coincide; they are from other sessions, or one device paused")
    residuals = ours[pairs[:, 0]] - moved[pairs[:, 1]]
    return Alignment(
        offset=offset,
        drift=drift,
        origin=origin,
        residuals=residuals,
        uncertainty=uncertainty,
        periodic=periodic,
        is_needless=bool(np.abs(ours[pairs[:, 0]] - theirs[pairs[:, 1]]).max() <= 0.51 * spread),
    )
