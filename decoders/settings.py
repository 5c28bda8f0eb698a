"""What can be chosen about a decoder."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from decoders.errors import DecoderError

LATEST_END = 60.0  # seconds after the marker
BASELINE_SECONDS = 2.0


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Windows are seconds after a trial's marker, and bands are in Hz."""

    window: tuple[float, float] = (0.5, 3.5)
    # Nothing below 8 Hz: a cue on one side of the screen moves the eyes, and slow waves would decode that.
    bands: tuple[tuple[float, float], ...] = ((8.0, 12.0), (12.0, 16.0), (16.0, 22.0), (22.0, 30.0))
    filter_order: int = 3
    n_filters: int = 4  # per band
    csp_shrinkage: float = 0.05
    sliding_seconds: float = 1.0
    hop_seconds: float = 1 / 16
    fnirs_window: tuple[float, float] = (4.0, 10.0)
    fnirs_band: tuple[float, float] = (0.01, 0.2)
    fnirs_hop_seconds: float = 0.2
    path_length_factors: Mapping[float, float] = field(default_factory=dict)  # by wavelength in nm

    def __post_init__(self) -> None:
        for name, (start, end), shortest in (("EEG", self.window, 0.5), ("fNIRS", self.fnirs_window, 1.0)):
            if not (start >= 0 and start + shortest <= end + 1e-9 and end <= LATEST_END):
                raise DecoderError(
                    f"The {name} window must lie within 0:{LATEST_END:g} s and last at least {shortest:g} s, "
                    f"got {start:g}:{end:g}."
                )
        for wavelength, factor in self.path_length_factors.items():
            if not 0.01 <= factor <= 20:
                raise DecoderError(
                    f"A path-length factor must be from 0.01 to 20, got {factor:g} at {wavelength:g} nm."
                )
