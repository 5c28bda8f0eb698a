"""The source-detector pairs of an fNIRS probe."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from decoders.core.spelling import option
from decoders.errors import DecoderError
from decoders.fnirs.beer_lambert import path_length_factor, unmixing
from decoders.fnirs.frequency_domain import reconstruction

SHORT_BELOW = 15.0  # mm: such a pair sees the scalp and no cortex
_MIN_DISTANCE = 4.0  # mm; outside these two, the unit is probably wrong
_MAX_DISTANCE = 100.0


@dataclass(frozen=True, kw_only=True)
class Pair:
    """A source and a detector, with all the wavelengths that are measured between them."""

    source: str
    detector: str
    wavelengths: tuple[float, ...]  # nm; none for a stream that is haemoglobin already
    distance: float | None  # mm
    position: tuple[float, float, float] | None  # mm

    @property
    def name(self) -> str:
        """The source and the detector, as in "S1_D1"."""
        return f"{self.source}_{self.detector}"

    @property
    def short(self) -> bool:
        """Whether this is a short-separation pair."""
        return self.distance is not None and self.distance < SHORT_BELOW


def pair_unmixing(pair: Pair, factors: Mapping[float, float], modulation: float | None = None) -> np.ndarray:
    """The matrix (2, n_inputs) from the pair's inputs to µM of HbO and HbR.

    ``factors`` are path-length factors by wavelength in nm, in place of an adult's. With a ``modulation`` in MHz,
    phases are inputs too.
    """
    if pair.distance is not None and not _MIN_DISTANCE <= pair.distance <= _MAX_DISTANCE:
        raise DecoderError(
            f"Pair {pair.name} has a distance of {pair.distance:.3g} mm; {_MIN_DISTANCE:g} to {_MAX_DISTANCE:g} mm "
            f"is plausible. The file's unit of length is probably wrong; give distances with {option('montage')}."
        )
    if not pair.wavelengths:
        return np.eye(2)
    if pair.distance is None:
        raise DecoderError(f"Pair {pair.name} has no source-detector distance. Give one with {option('montage')}.")
    if modulation is not None:
        return reconstruction(pair.wavelengths, pair.distance, modulation)
    pair_factors = [factors.get(nm) or path_length_factor(nm) for nm in pair.wavelengths]
    return unmixing(np.array(pair.wavelengths), pair.distance, np.array(pair_factors))


def nearest_shorts(pair: Pair, shorts: Sequence[Pair]) -> list[int]:
    """The short pairs that may stand for the scalp over ``pair``, as indices into ``shorts``.

    That is the nearest one if positions are known, or else those that share an optode with it, or else all.
    """
    if pair.position is not None and shorts and all(short.position is not None for short in shorts):
        short_positions = np.array([short.position for short in shorts])
        return [int(np.linalg.norm(short_positions - pair.position, axis=1).argmin())]
    sharing = [index for index, s in enumerate(shorts) if s.source == pair.source or s.detector == pair.detector]
    return sharing or list(range(len(shorts)))
