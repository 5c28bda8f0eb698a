"""Where a channel or a pair is on the head map: x to the right ear, y to the nose, and the ears' level at radius 1."""

import math

import numpy as np

from bci.sensors.channel_quality import Sites
from decoders.eeg import electrodes
from drivers.channels.labels import channel_key

_RIM = 1.12


def _from_above(points: np.ndarray) -> np.ndarray:
    """The azimuthal equidistant projection of (n, 3), with what lies below the ears kept at the rim."""
    flat = np.linalg.norm(points[:, :2], axis=1)
    radius = np.minimum(0.88 * np.arctan2(flat, points[:, 2]) / (np.pi / 2), _RIM)
    return np.asarray(points[:, :2] * (radius / np.maximum(flat, 1e-12))[:, None])


def _grid(count: int) -> np.ndarray:
    side = math.ceil(math.sqrt(count))
    rows, columns = np.divmod(np.arange(count), side)
    return np.column_stack((columns - (side - 1) / 2, (side - 1) / 2 - rows)) * (2.1 / side)


def places_of(sites: Sites) -> tuple[np.ndarray, bool]:
    """(n_sites, 2), and whether they are on a head. Sites of unknown place stand in a row below it, or in a grid."""
    count = len(sites.names)
    if sites.info.kind == "eeg":
        found = [electrodes.places().get(channel_key(name)) for name in sites.names]
        known = np.array([place is not None for place in found])
        if (~known).sum() > min(count / 2, 12):
            return _grid(count), False
        places = np.column_stack(((np.cumsum(~known) - ((~known).sum() + 1) / 2) * 0.2, np.full(count, -1.2)))
        places[known] = _from_above(np.array([place for place in found if place is not None]))
        return places, True
    if not sites.pairs or any(pair.position is None for pair in sites.pairs):
        return _grid(count), False
    points = np.array([pair.position for pair in sites.pairs])
    if np.ptp(points[:, 2]) > 1 and (np.abs(np.linalg.norm(points, axis=1) - 105) < 55).all():
        return _from_above(points), True
    middle = (points[:, :2].max(axis=0) + points[:, :2].min(axis=0)) / 2
    places = points[:, :2] - middle
    is_centred = count > 1 and not points[:, 2].any() and bool(np.abs(middle).max() < 1)
    size = np.linalg.norm(places, axis=1).max() / 0.85 if is_centred else np.abs(places).max()
    return places / max(size, 1e-9), is_centred
