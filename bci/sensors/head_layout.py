"""The positions of electrodes and optical pairs on a flat map of the head.

x points to the right ear and y to the nose, and the head's outline has a radius of about 1.
"""

import math
from collections.abc import Sequence

import numpy as np

from bci.sensors.channel_quality import Sites
from decoders.eeg import electrodes
from decoders.fnirs.probe import Pair
from drivers.channels.labels import channel_key

_EAR_LEVEL_RADIUS = 0.88
_RIM_RADIUS = 1.12  # whatever lies lower on the head is drawn here
_MOST_UNKNOWN_ELECTRODES = 12  # that fit in a row below the head
# A probe is on a head if all its pairs lie within this tolerance of this distance from the origin.
_HEAD_RADIUS_MM = 105
_HEAD_TOLERANCE_MM = 55


def _project(points: np.ndarray) -> np.ndarray:
    """The azimuthal equidistant projection (n, 2) of ``points`` (n, 3), as seen from above the vertex."""
    horizontal = np.linalg.norm(points[:, :2], axis=1)
    from_vertex = np.arctan2(horizontal, points[:, 2])  # radians
    radius = np.minimum(_EAR_LEVEL_RADIUS * from_vertex / (np.pi / 2), _RIM_RADIUS)
    return np.asarray(points[:, :2] * (radius / np.maximum(horizontal, 1e-12))[:, None])


def _grid(count: int) -> np.ndarray:
    """Positions (count, 2) in a square grid that fills the map, row by row from the top left."""
    side = math.ceil(math.sqrt(count))
    rows, columns = np.divmod(np.arange(count), side)
    middle = (side - 1) / 2
    return np.column_stack((columns - middle, middle - rows)) * (2.1 / side)


def _electrode_positions(names: Sequence[str]) -> tuple[np.ndarray, bool]:
    count = len(names)
    points = [electrodes.template_positions().get(channel_key(name)) for name in names]
    is_unknown = np.array([point is None for point in points], bool)
    n_unknown = int(is_unknown.sum())
    if n_unknown > min(count / 2, _MOST_UNKNOWN_ELECTRODES):
        return _grid(count), False
    positions = np.empty((count, 2))
    positions[~is_unknown] = _project(np.array([point for point in points if point is not None]))
    positions[is_unknown, 0] = (np.arange(n_unknown) - (n_unknown - 1) / 2) * 0.2
    positions[is_unknown, 1] = -1.2
    return positions, True


def _pair_positions(pairs: Sequence[Pair]) -> tuple[np.ndarray, bool]:
    points = np.array([pair.position for pair in pairs])
    has_depth = np.ptp(points[:, 2]) > 1
    if has_depth and (np.abs(np.linalg.norm(points, axis=1) - _HEAD_RADIUS_MM) < _HEAD_TOLERANCE_MM).all():
        return _project(points), True
    # Any other probe is drawn flat. One that is flat already, and centred on the origin, is taken for a head map.
    middle = (points[:, :2].max(axis=0) + points[:, :2].min(axis=0)) / 2
    positions = points[:, :2] - middle
    is_head_map = len(pairs) > 1 and not points[:, 2].any() and bool(np.abs(middle).max() < 1)
    size = np.linalg.norm(positions, axis=1).max() / 0.85 if is_head_map else np.abs(positions).max()
    return positions / max(size, 1e-9), is_head_map


def places_of(sites: Sites) -> tuple[np.ndarray, bool]:
    """The sites' positions (n_sites, 2) on the map, and whether they are positions on a head.

    A few electrodes whose names are unknown stand in a row below the head. With many such, or with a pair that has no
    position, all sites stand in a grid.
    """
    if sites.info.kind == "eeg":
        return _electrode_positions(sites.names)
    if sites.pairs and all(pair.position is not None for pair in sites.pairs):
        return _pair_positions(sites.pairs)
    return _grid(len(sites.names)), False
