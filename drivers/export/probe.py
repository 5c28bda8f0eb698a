"""An fNIRS probe as other programs want it: numbered optodes, each with a position.

Where positions are constructed, ``positions`` is (n_optodes, 3) in mm, sources first, and ``ends`` is (n_pairs, 2):
the rows of each pair's source and detector in that.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from drivers.core.spelling import option
from drivers.core.stream import FREQUENCY_DOMAIN_TYPES, HAEMOGLOBIN_TYPES, OPTICAL_TYPES, Channel, optical_name
from drivers.export.signal import Position, Signal, short_list

_TYPE_GROUPS = (("intensity",), ("od",), HAEMOGLOBIN_TYPES)
_TOLERANCE_MM = 0.05  # within which positions have to give a pair's distance
_N_ATTEMPTS = 6


@dataclass
class Probe:
    """The optodes of a signal, and which of its channels are optical."""

    sources: dict[str, int]  # each one's number, from 1, by its name in the recording
    detectors: dict[str, int]
    source_positions: np.ndarray  # (highest number, 3) mm; NaN where unknown
    detector_positions: np.ndarray
    is_measured: bool  # whether the positions are the recording's, and not constructed
    channel_groups: list[list[int]]  # the channels of intensity, optical density and haemoglobin, where there are any
    frequency_domain: list[int]  # the channels of DC, AC and phase

    def optode_names(self, channel: Channel) -> tuple[str, str]:
        """The numbered names of a channel's source and detector, such as ``S1`` and ``D2``."""
        return f"S{self.sources[channel.source]}", f"D{self.detectors[channel.detector]}"

    def channel_name(self, channel: Channel) -> str:
        """A channel's name with numbered optodes, such as ``S1_D2 760``."""
        source, detector = self.optode_names(channel)
        return optical_name(source, detector, channel.type, channel.wavelength)

    def optode_positions(self, channel: Channel) -> tuple[np.ndarray, np.ndarray]:
        """The positions of a channel's source and detector, in mm."""
        return (
            self.source_positions[self.sources[channel.source] - 1],
            self.detector_positions[self.detectors[channel.detector] - 1],
        )


def _number_optodes(names: Sequence[str], prefix: str, notes: list[str]) -> dict[str, int]:
    """Number optodes as their names begin, as in ``S7`` or ``S7_C3``, or failing that in their order."""
    distinct = list(dict.fromkeys(names))
    numbers = {}
    for name in distinct:
        match = re.match(rf"{prefix}([1-9][0-9]{{0,2}})(_|$)", name)
        if match:
            numbers[name] = int(match[1])
    if len(set(numbers.values())) < len(distinct):
        numbers = {name: number for number, name in enumerate(distinct, 1)}
    renamed = [f"{name} is {prefix}{number}" for name, number in numbers.items() if name != f"{prefix}{number}"]
    if renamed:
        notes.append(f"Optodes go by numbers: {short_list(renamed)}.")
    return numbers


def _distance_error(positions: np.ndarray, ends: np.ndarray, distances: np.ndarray) -> float:
    """The most by which ``positions`` miss a pair's distance, in mm; NaN if one of them is unknown."""
    lengths = np.linalg.norm(positions[ends[:, 0]] - positions[ends[:, 1]], axis=1)
    return float(np.abs(lengths - distances).max())


def _optimise(
    positions: np.ndarray, ends: np.ndarray, distances: np.ndarray, midpoints: np.ndarray
) -> tuple[np.ndarray, float]:
    """Move ``positions`` towards the pairs' distances, and their ``midpoints`` where those are not NaN.

    Returns the new positions, and the sum of the squared errors that remain.
    """

    def cost_and_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
        sources, detectors = flat.reshape(-1, 3)[ends.T]
        lengths = np.maximum(np.linalg.norm(sources - detectors, axis=1), 1e-9)
        length_errors = lengths - distances
        midpoint_errors = np.nan_to_num((sources + detectors) / 2 - midpoints)
        length_gradient = 2 * (sources - detectors) * (length_errors / lengths)[:, None]
        gradient = np.zeros_like(positions)
        np.add.at(gradient, ends[:, 0], midpoint_errors + length_gradient)
        np.add.at(gradient, ends[:, 1], midpoint_errors - length_gradient)
        return float(length_errors @ length_errors + np.sum(midpoint_errors**2)), gradient.ravel()

    options = {"ftol": 1e-14, "maxiter": 1000}
    result = minimize(cost_and_gradient, positions.ravel(), jac=True, method="L-BFGS-B", options=options)
    return result.x.reshape(-1, 3), float(result.fun)


def _construct_positions(known: np.ndarray, ends: np.ndarray, pairs: Sequence[Channel]) -> np.ndarray:
    """Positions that give the pairs' distances, as near their midpoints as that allows, and flat if possible."""
    distances = np.array([pair.distance for pair in pairs], float)
    midpoints = np.array([pair.position or (np.nan,) * 3 for pair in pairs], float)
    centres = np.zeros_like(known)
    centres[ends[:, 0]] = np.nan_to_num(midpoints)
    centres[ends[:, 1]] = np.nan_to_num(midpoints)
    rng = np.random.default_rng(0)
    attempts = []
    for attempt in range(_N_ATTEMPTS):
        jitter = rng.normal(0, 15, centres.shape)
        if attempt < _N_ATTEMPTS // 2:
            jitter[:, 2] = 0  # try a flat layout first
        start = centres + jitter
        if attempt == 0:
            start = np.where(np.isnan(known), start, known)
        positions, misfit = _optimise(start, ends, distances, midpoints)
        positions, _ = _optimise(positions, ends, distances, np.full_like(midpoints, np.nan))  # the distances alone
        error = _distance_error(positions, ends, distances)
        attempts.append((max(error, _TOLERANCE_MM), misfit, attempt, positions))
        if error < _TOLERANCE_MM and misfit < len(pairs):
            break
    positions = min(attempts)[-1]
    unused = np.setdiff1d(np.arange(len(positions)), ends)
    positions[unused] = np.nan
    return positions


def _construction_note(error: float, pairs: Sequence[Channel]) -> str:
    note = "The optodes' positions are constructed, not measured. They give each pair's distance"
    if error >= _TOLERANCE_MM:
        note += f" only within {error:.1f} mm"
    if all(pair.position for pair in pairs):
        return f"{note} and lie about its midpoint."
    return f"{note}; the layout is arbitrary."


def _set_positions(
    probe: Probe, channels: Sequence[Channel], optodes: Mapping[str, Position], notes: list[str]
) -> None:
    """Give ``probe`` the recording's ``optodes`` if they agree with the pairs' distances, or else constructed ones."""
    pairs = list({(channel.source, channel.detector): channel for channel in channels}.values())
    without_distance = [pair.pair for pair in pairs if not pair.distance]
    if without_distance:
        notes.append(
            f"The recording gives no distance for {short_list(without_distance)}, "
            "so take none from the optodes' positions. "
            f"Haemoglobin needs it: supply it with {option('montage', 'FILE')}."
        )
    pairs = [pair for pair in pairs if pair.distance]
    if not pairs:
        return
    n_sources = len(probe.source_positions)
    source_rows = {name: number - 1 for name, number in probe.sources.items()}
    detector_rows = {name: n_sources + number - 1 for name, number in probe.detectors.items()}
    positions = np.concatenate((probe.source_positions, probe.detector_positions))
    for name, row in (*source_rows.items(), *detector_rows.items()):
        if name in optodes:
            positions[row] = optodes[name]
    ends = np.array([(source_rows[pair.source], detector_rows[pair.detector]) for pair in pairs], int)
    distances = np.array([pair.distance for pair in pairs])
    probe.is_measured = _distance_error(positions, ends, distances) < _TOLERANCE_MM
    if not probe.is_measured:
        positions = _construct_positions(positions, ends, pairs)
        notes.append(_construction_note(_distance_error(positions, ends, distances), pairs))
    probe.source_positions = positions[:n_sources]
    probe.detector_positions = positions[n_sources:]


def _has_same_wavelengths(signal: Signal, probe: Probe) -> bool:
    """Whether every pair has the same two or more wavelengths, or both kinds of haemoglobin."""
    by_pair: dict[str, list[str]] = {}
    for index in probe.channel_groups[0]:
        pair, measure = probe.channel_name(signal.channels[index]).split()
        by_pair.setdefault(pair, []).append(measure)
    first, *others = (sorted(measures) for measures in by_pair.values())
    return len(first) >= 2 and all(measures == first for measures in others)


def _paired_channels(signal: Signal, types: Sequence[str]) -> list[int]:
    return [
        index
        for index, channel in enumerate(signal.channels)
        if channel.type in types and channel.source and channel.detector
    ]


def probe_of(signal: Signal, notes: list[str]) -> Probe | None:
    """Number and place the optodes of a signal. Returns None if no channel has a source and a detector."""
    groups = [_paired_channels(signal, types) for types in _TYPE_GROUPS]
    if not any(groups):
        return None
    paired = [signal.channels[index] for index in _paired_channels(signal, (*FREQUENCY_DOMAIN_TYPES, *OPTICAL_TYPES))]
    sources = _number_optodes([channel.source for channel in paired], "S", notes)
    detectors = _number_optodes([channel.detector for channel in paired], "D", notes)
    probe = Probe(
        sources=sources,
        detectors=detectors,
        source_positions=np.full((max(sources.values()), 3), np.nan),
        detector_positions=np.full((max(detectors.values()), 3), np.nan),
        is_measured=False,
        channel_groups=[group for group in groups if group],
        frequency_domain=_paired_channels(signal, FREQUENCY_DOMAIN_TYPES),
    )
    _set_positions(probe, paired, signal.optodes, notes)
    if not _has_same_wavelengths(signal, probe):
        notes.append("MNE's fNIRS functions and its SNIRF reader need the same two or more wavelengths in every pair.")
    return probe
