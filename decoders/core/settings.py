"""What can be chosen about a decoder."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from decoders.designs import AUTO, EEG_DESIGNS, FNIRS_DESIGNS, Bands, EegDesign, FnirsDesign
from decoders.errors import DecoderError

LATEST_END = 60.0  # seconds after the marker
BASELINE_SECONDS = 2.0
MOST_BANDS = 8
CHOICES = {
    "fusion": ("stacking", "concatenation"),
    "reject": ("none", "channels", "trials"),
    "scalp": ("nearest", "glm", "tcca", "none"),
    "adapt": ("none", "centre", "labels"),
}


def _choose(option: str, word: str | None, allowed: Collection[str]) -> None:
    if word is not None and word not in allowed:
        raise DecoderError(f"--{option} must be one of {', '.join(allowed)}; got {word!r}.")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Windows are seconds after a trial's marker. None leaves a choice to the design. docs/decoders.md has the rest."""

    eeg_decoder: str = AUTO
    fnirs_decoder: str = AUTO
    extra_decoders: tuple[str, ...] = ()  # each adds a branch of its own name
    fusion: str = "stacking"
    reject: str = "channels"
    adapt: str | None = None
    stop_at: float | None = None
    population: bool = False

    window: tuple[float, float] = (0.5, 3.5)
    reference: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    eog: tuple[str, ...] = ()
    bands: Bands | None = None
    n_filters: int | None = None  # per band
    csp_shrinkage: float = 0.05
    hop_seconds: float = 1 / 16

    fnirs_window: tuple[float, float] = (4.0, 10.0)
    scalp: str | None = None
    aux: tuple[str, ...] = ()
    motion: bool = False
    modulation: float | None = None  # MHz; with it, haemoglobin is reconstructed from amplitude and phase
    fnirs_band: tuple[float, float] = (0.01, 0.2)
    fnirs_hop_seconds: float = 0.2
    path_length_factors: Mapping[float, float] = field(default_factory=dict)  # by wavelength in nm

    def __post_init__(self) -> None:
        _choose("decoder", self.eeg_decoder, EEG_DESIGNS)
        _choose("decoder", self.fnirs_decoder, FNIRS_DESIGNS)
        for option, allowed in CHOICES.items():
            _choose(option, getattr(self, option), allowed)
        for name, (start, end), shortest in (("EEG", self.window, 0.5), ("fNIRS", self.fnirs_window, 1.0)):
            if not (start >= 0 and start + shortest <= end + 1e-9 and end <= LATEST_END):
                raise DecoderError(
                    f"The {name} window must lie within 0:{LATEST_END:g} s and last at least {shortest:g} s, "
                    f"got {start:g}:{end:g}."
                )
        if self.bands is not None and not (
            1 <= len(self.bands) <= MOST_BANDS and all(0.5 <= low <= high - 1 for low, high in self.bands)
        ):
            raise DecoderError(f"--bands takes 1 to {MOST_BANDS} bands, each from 0.5 Hz up and 1 Hz wide or more.")
        if self.stop_at is not None and not 0.5 < self.stop_at < 1:
            raise DecoderError(f"--stop-at is a probability between 0.5 and 1, such as 0.9; got {self.stop_at:g}.")
        if self.population and self.adapt == "none":
            raise DecoderError("A population's model has to centre itself on each person. Leave out --adapt none.")
        if self.adapt == "labels" and self.fusion == "concatenation":
            raise DecoderError("--adapt labels updates each modality alone, so it needs --fusion stacking.")
        self._check_light()

    def _check_light(self) -> None:
        for wavelength, factor in self.path_length_factors.items():
            if not 0.01 <= factor <= 20:
                raise DecoderError(
                    f"A path-length factor must be from 0.01 to 20, got {factor:g} at {wavelength:g} nm."
                )
        if self.aux and self.scalp != "tcca":
            raise DecoderError("--aux names signals for --scalp tcca. Add that, or leave them out.")
        if self.modulation is not None and not 10 <= self.modulation <= 1000:
            raise DecoderError(f"--modulation must be from 10 to 1000 MHz, got {self.modulation:g}.")
        if self.modulation is not None and self.path_length_factors:
            raise DecoderError("--frequency-domain works the light's path out itself. Leave out --dpf.")

    @property
    def eeg(self) -> EegDesign:
        return EEG_DESIGNS[self.eeg_decoder]

    @property
    def fnirs(self) -> FnirsDesign:
        return FNIRS_DESIGNS[self.fnirs_decoder]

    @property
    def eeg_bands(self) -> Bands:
        return self.bands or self.eeg.bands

    def recentres(self, *, has_rest: bool) -> bool:
        """Not by default with a class for rest: a long rest would become the centre, half way to the task."""
        if self.adapt is None:
            return self.population or (self.eeg_decoder == AUTO and not has_rest)
        return self.adapt != "none"
