"""The source-detector pairs of an fNIRS probe."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from decoders.errors import DecoderError
from decoders.fnirs.beer_lambert import path_length_factor, unmixing
from decoders.fnirs.frequency_domain import reconstruction

SHORT_BELOW = 15.0  # mm: such a pair sees the scalp and no cortex
PLAUSIBLE = (4.0, 100.0)  # mm


@dataclass(frozen=True, kw_only=True)
class Pair:
    source: str
    detector: str
    wavelengths: tuple[float, ...]  # nm; none for a stream that is haemoglobin already
    distance: float | None  # mm
    position: tuple[float, float, float] | None  # mm

    @property
    def name(self) -> str:
        return f"{self.source}_{self.detector}"

    @property
    def short(self) -> bool:
        return self.distance is not None and self.distance < SHORT_BELOW


def pair_unmixing(pair: Pair, factors: Mapping[float, float], modulation: float | None = None) -> np.ndarray:
    """The matrix (2, n_inputs) from the pair's inputs to HbO and HbR. With a ``modulation``, phases are inputs too."""
    if pair.distance is not None and not PLAUSIBLE[0] <= pair.distance <= PLAUSIBLE[1]:
        raise DecoderError(
            f"Pair {pair.name} has a distance of {pair.distance:.3g} mm; {PLAUSIBLE[0]:g} to {PLAUSIBLE[1]:g} mm "
            "is plausible. The file's unit of length is probably wrong; give distances with --montage."
        )
    if not pair.wavelengths:
        return np.eye(2)
    if pair.distance is None:
        raise DecoderError(f"Pair {pair.name} has no source-detector distance. Give one with --montage.")
    if modulation is not None:
        return reconstruction(pair.wavelengths, pair.distance, modulation)
    chosen = [factors.get(nm) or path_length_factor(nm) for nm in pair.wavelengths]
    return unmixing(np.array(pair.wavelengths), pair.distance, np.array(chosen))


def nearest_shorts(pair: Pair, shorts: Sequence[Pair]) -> list[int]:
    """Indices into ``shorts``: the nearest by position, else those on one of its optodes, else all."""
    if pair.position is not None and shorts and all(short.position is not None for short in shorts):
        places = np.array([short.position for short in shorts])
        return [int(np.linalg.norm(places - pair.position, axis=1).argmin())]
    sharing = [at for at, s in enumerate(shorts) if s.source == pair.source or s.detector == pair.detector]
    return sharing or list(range(len(shorts)))
