"""An fNIRS probe as other programs want it: numbered optodes, each with a position."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from drivers.core.stream import FREQUENCY_DOMAIN_TYPES, OPTICAL_TYPES, Channel, optical_name
from drivers.export.signal import Position, Signal, some

_FAMILIES = (("intensity",), ("od",), ("hbo", "hbr"))
_AGREEMENT = 0.05  # mm
_N_ATTEMPTS = 6


@dataclass
class Probe:
    sources: dict[str, int]  # each one's number, from 1
    detectors: dict[str, int]
    source_places: np.ndarray  # (highest number, 3) mm; NaN where unknown
    detector_places: np.ndarray
    is_measured: bool
    families: list[list[int]]  # the channels of light, density and haemoglobin, as far as there are any
    modulated: list[int]  # the channels of DC, AC and phase

    def name(self, channel: Channel) -> str:
        source, detector = f"S{self.sources[channel.source]}", f"D{self.detectors[channel.detector]}"
        return optical_name(source, detector, channel.type, channel.wavelength)

    def ends(self, channel: Channel) -> tuple[np.ndarray, np.ndarray]:
        return (
            self.source_places[self.sources[channel.source] - 1],
            self.detector_places[self.detectors[channel.detector] - 1],
        )


def _numbers(names: Sequence[str], prefix: str, notes: list[str]) -> dict[str, int]:
    """Those that the names begin with, as in ``S7`` or ``S7_C3``, or else by order."""
    distinct = list(dict.fromkeys(names))
    numbers = {name: int(own[1]) for name in distinct if (own := re.match(rf"{prefix}([1-9][0-9]{{0,2}})(_|$)", name))}
    if len(set(numbers.values())) < len(distinct):
        numbers = {name: number for number, name in enumerate(distinct, 1)}
    if renamed := [f"{name} is {prefix}{number}" for name, number in numbers.items() if name != f"{prefix}{number}"]:
        notes.append(f"Optodes go by numbers: {some(renamed)}.")
    return numbers


def _lengths(places: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.norm(places[ends[:, 0]] - places[ends[:, 1]], axis=1))


def _relax(
    places: np.ndarray, ends: np.ndarray, distances: np.ndarray, middles: np.ndarray
) -> tuple[np.ndarray, float]:
    """Move ``places`` (n_optodes, 3) towards the pairs' distances, and their ``middles`` where those are known."""

    def cost(flat: np.ndarray) -> tuple[float, np.ndarray]:
        a, b = flat.reshape(-1, 3)[ends.T]
        lengths = np.maximum(np.linalg.norm(a - b, axis=1), 1e-9)
        excess, off = lengths - distances, np.nan_to_num((a + b) / 2 - middles)
        pull, slope = 2 * (a - b) * (excess / lengths)[:, None], np.zeros_like(places)
        np.add.at(slope, ends[:, 0], off + pull)
        np.add.at(slope, ends[:, 1], off - pull)
        return float(excess @ excess + np.sum(off**2)), slope.ravel()

    found = minimize(cost, places.ravel(), jac=True, method="L-BFGS-B", options={"ftol": 1e-14, "maxiter": 1000})
    return found.x.reshape(-1, 3), float(found.fun)


def _construct(known: np.ndarray, ends: np.ndarray, pairs: Sequence[Channel]) -> np.ndarray:
    """Places at the pairs' distances, and as near their midpoints as that allows. Flat, if that can be done."""
    distances = np.array([pair.distance for pair in pairs], float)
    middles = np.array([pair.position or (np.nan,) * 3 for pair in pairs], float)
    start = np.zeros_like(known)
    start[ends[:, 0]] = start[ends[:, 1]] = np.nan_to_num(middles)
    rng, attempts = np.random.default_rng(0), []
    for attempt in range(_N_ATTEMPTS):
        shaken = start + rng.normal(0, 15, start.shape) * (1, 1, attempt >= _N_ATTEMPTS // 2)
        places, misfit = _relax(
            shaken if attempt else np.where(np.isnan(known), shaken, known), ends, distances, middles
        )
        places, _ = _relax(places, ends, distances, np.full_like(middles, np.nan))
        error = float(np.abs(_lengths(places, ends) - distances).max())
        attempts.append((max(error, _AGREEMENT), misfit, attempt, places))
        if error < _AGREEMENT and misfit < len(pairs):
            break
    places = min(attempts)[-1]
    places[np.setdiff1d(np.arange(len(places)), ends)] = np.nan
    return places


def _place(probe: Probe, channels: Sequence[Channel], optodes: Mapping[str, Position], notes: list[str]) -> None:
    pairs = list({(channel.source, channel.detector): channel for channel in channels}.values())
    n_sources = len(probe.source_places)
    places = np.concatenate((probe.source_places, probe.detector_places))
    for numbers, first in ((probe.sources, 0), (probe.detectors, n_sources)):
        for name in numbers.keys() & optodes.keys():
            places[first + numbers[name] - 1] = optodes[name]
    if unknown := [pair.pair for pair in pairs if not pair.distance]:
        notes.append(
            f"The recording gives no distance for {some(unknown)}, so take none from the optodes' positions. "
            "Haemoglobin needs it: supply it with --montage FILE."
        )
    pairs = [pair for pair in pairs if pair.distance]
    ends = np.array([(probe.sources[p.source] - 1, n_sources + probe.detectors[p.detector] - 1) for p in pairs], int)
    distances = np.array([pair.distance for pair in pairs])
    probe.is_measured = bool(pairs) and bool((np.abs(_lengths(places, ends) - distances) < _AGREEMENT).all())
    if not pairs:
        places[:] = np.nan
    elif not probe.is_measured:
        places = _construct(places, ends, pairs)
        error = np.abs(_lengths(places, ends) - distances).max()
        notes.append(
            "The optodes' positions are constructed, not measured. They give each pair's distance"
            + (f" only within {error:.1f} mm" if error >= _AGREEMENT else "")
            + (" and lie about its midpoint." if all(p.position for p in pairs) else "; the layout is arbitrary.")
        )
    probe.source_places, probe.detector_places = places[:n_sources], places[n_sources:]


def probe_of(signal: Signal, notes: list[str]) -> Probe | None:
    """None if no channel has a pair."""

    def picks(types: Sequence[str]) -> list[int]:
        return [at for at, c in enumerate(signal.channels) if c.type in types and c.source and c.detector]

    if not (families := [found for family in _FAMILIES if (found := picks(family))]):
        return None
    paired = [signal.channels[at] for at in picks((*FREQUENCY_DOMAIN_TYPES, *OPTICAL_TYPES))]
    sources = _numbers([channel.source for channel in paired], "S", notes)
    detectors = _numbers([channel.detector for channel in paired], "D", notes)
    unknown = [np.full((max(numbers.values()), 3), np.nan) for numbers in (sources, detectors)]
    probe = Probe(sources, detectors, unknown[0], unknown[1], False, families, picks(FREQUENCY_DOMAIN_TYPES))
    _place(probe, paired, signal.optodes, notes)
    measures: dict[str, list[str]] = {}
    for at in families[0]:
        pair, what = probe.name(signal.channels[at]).split()
        measures.setdefault(pair, []).append(what)
    if len({tuple(sorted(own)) for own in measures.values()}) > 1 or min(map(len, measures.values())) < 2:
        notes.append("MNE's fNIRS functions and its SNIRF reader need the same two or more wavelengths in every pair.")
    return probe
