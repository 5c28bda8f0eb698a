"""What each analysis is, needs and takes. The command line reads this, so it loads nothing heavy."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypedDict

Names = str | Sequence[str]
Span = tuple[float, float]

STEPS = {"eeg": ("channels", "segments", "eyes", "muscle"), "fnirs": ("channels", "segments", "wavelet", "tpca")}


class Options(TypedDict, total=False):
    """See docs/analyses.md."""

    classes: str | Mapping[str, str]
    duration: float
    window: Span
    baseline: Span
    bands: str | Sequence[Sequence[float]]
    power: str
    contrasts: Sequence[Names]
    basis: str
    fit: str
    noise: str
    frequency: float
    phase_band: Span
    lags: Span
    permutations: int
    surrogates: int
    reference: Names
    channels: Names
    scalp: str
    aux: Names
    dpf: Mapping[float, float]
    clean: Names
    exclude: Sequence[Span]


class Analysis(NamedTuple):
    purpose: str
    modalities: tuple[str, ...]
    clean: str  # the steps by default
    own: str  # its options, beside those of its modalities

    @property
    def options(self) -> list[str]:
        by_modality = {"eeg": ["reference", "channels"], "fnirs": ["scalp", "aux", "dpf"]}
        return [*self.own.split(), *(key for kind in self.modalities for key in by_modality[kind]), "clean", "exclude"]


_EEG, _FNIRS, _BOTH = ("eeg",), ("fnirs",), ("eeg", "fnirs")
ANALYSES = {
    "erd": Analysis(
        "event-related changes of the EEG's rhythms",
        _EEG,
        "channels,segments,eyes",
        "classes window baseline bands power contrasts permutations",
    ),
    "glm": Analysis(
        "haemoglobin's response to each task", _FNIRS, "channels,tpca", "classes duration basis contrasts fit noise"
    ),
    "assr": Analysis(
        "the auditory steady-state response", _EEG, "channels,segments,eyes", "classes duration frequency permutations"
    ),
    "pac": Analysis(
        "coupling of the EEG's amplitude to the phase of HbO",
        _BOTH,
        "channels,segments,eyes",
        "classes duration bands phase_band surrogates permutations",
    ),
    "lag": Analysis(
        "lagged correlation of the EEG's power with haemoglobin", _BOTH, "channels,segments,eyes", "lags permutations"
    ),
    "hrf": Analysis("a person's own haemodynamic response", _BOTH, "channels,muscle,wavelet", "classes duration"),
}
