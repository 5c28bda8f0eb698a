"""What can be chosen about a decoder, and the definition of each option that chooses it.

A field that is made with ``_option`` is all that a new option needs. It becomes a flag of ``bci train`` and
``bci evaluate``, a keyword of their functions, a key of a session file's ``[decoder]`` and, with ``on_epochs``, a
parameter of the scikit-learn classifiers. ``bci --help`` imports this module, so it loads no NumPy.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from decoders.core.option import BANDS, CHANNELS, FACTORS, NAMES, NUMBER, SPAN, SWITCH, WORD, Option, ValueType
from decoders.core.spelling import option
from decoders.designs import AUTO, EEG_DESIGNS, FNIRS_DESIGNS, Bands, EegDesign, FnirsDesign
from decoders.errors import DecoderError

LATEST_END = 60.0  # seconds after the marker
BASELINE_SECONDS = 2.0
MOST_BANDS = 8
DEFAULT_MODULATION_MHZ = 140.625  # that of an ISS Imagent when it starts

# Headings in the help. The options that say how trials are read have none.
METHOD = "method"
LESS_CALIBRATION = "less calibration"


def _option(keyword: str, value_type: ValueType, help: str, **details: Any) -> Any:
    """A field of ``Settings`` that an option sets. The arguments are those of ``Option``."""
    details = {"session_key": f"decoder.{keyword}", "group": METHOD} | details
    definition = Option(keyword, value_type, help, **details)
    default = definition.read(None)
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata={"option": definition})
    return field(default=default, metadata={"option": definition})


def _named(designs: Mapping[str, object]) -> str:
    return ", ".join(name for name in designs if name != AUTO)


# These two options have no field to themselves. The first sets the three of the decoders, and the second `modulation`.
DECODER = Option(
    "decoder",
    NAMES,
    f"for EEG {_named(EEG_DESIGNS)}; for fNIRS {_named(FNIRS_DESIGNS)}. "
    "Name one for each signal; +NAME adds a further branch",
    metavar="NAME,...",
    default=AUTO,
    session_key="decoder.name",
    group=METHOD,
)
FREQUENCY_DOMAIN = Option(
    "frequency_domain",
    SWITCH,
    "reconstruct haemoglobin from amplitude and phase",
    default=False,
    signal="fnirs",
    session_key="decoder.frequency_domain",
    group=METHOD,
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The choices that a decoder is trained with. Models store them by these names.

    Windows are seconds after a trial's marker. None leaves a choice to the design. docs/decoders.md has the rest.
    """

    eeg_decoder: str = AUTO
    fnirs_decoder: str = AUTO
    extra_decoders: tuple[str, ...] = ()  # each adds a branch of its own name
    fusion: str = _option(
        "fusion", WORD, "how the branches are combined", choices=("stacking", "concatenation"), default="stacking"
    )
    reject: str = _option(
        "reject",
        WORD,
        "leave out noisy channels, or noisy trials as well",
        choices=("none", "channels", "trials"),
        default="channels",
        on_epochs=True,
    )
    adapt: str | None = _option(
        "adapt",
        WORD,
        "follow drift by re-centring, as auto does; or also learn from each cued trial",
        choices=("none", "centre", "labels"),
        group=LESS_CALIBRATION,
    )
    stop_at: float | None = _option(
        "stop_at", NUMBER, "decide a trial as soon as a class is this probable", metavar="P", group=LESS_CALIBRATION
    )
    population: bool = _option(
        "population",
        SWITCH,
        "one model over many people; a person is a folder",
        default=False,
        session_key="",
        group=LESS_CALIBRATION,
    )

    window: tuple[float, float] = _option(
        "window",
        SPAN,
        "EEG window in seconds after the marker",
        metavar="START:END",
        default=(0.5, 3.5),
        signal="eeg",
        group="",
    )
    reference: tuple[str, ...] = _option(
        "reference",
        CHANNELS,
        "none, average, mastoids, laplacian, bipolar, channels, or pairs such as FC3-CP3",
        metavar="HOW",
        signal="eeg",
        on_epochs=True,
    )
    channels: tuple[str, ...] = _option(
        "channels",
        CHANNELS,
        "use these EEG channels only; 'motor' is 35 over the motor areas",
        metavar="NAME,...",
        signal="eeg",
        on_epochs=True,
    )
    eog: tuple[str, ...] = _option(
        "eog",
        CHANNELS,
        "regress these channels out of the EEG; 'auto' is those of the type EOG",
        metavar="NAME,...",
        signal="eeg",
        on_epochs=True,
    )
    bands: Bands | None = _option(  # noqa: RUF009 (Bands is a tuple)
        "bands",
        BANDS,
        "EEG bands in Hz",
        metavar="LOW:HIGH,...",
        default_help="the decoder's own",
        signal="eeg",
        on_epochs=True,
    )
    n_filters: int | None = None  # per band
    csp_shrinkage: float = 0.05
    hop_seconds: float = 1 / 16

    fnirs_window: tuple[float, float] = _option(
        "fnirs_window",
        SPAN,
        "fNIRS window in seconds after the marker",
        metavar="START:END",
        default=(4.0, 10.0),
        signal="fnirs",
        group="",
    )
    scalp: str | None = _option(
        "scalp",
        WORD,
        "how short fNIRS pairs are regressed out",
        choices=("nearest", "glm", "tcca", "none"),
        default_help="the decoder's own",
        signal="fnirs",
        on_epochs=True,
    )
    aux: tuple[str, ...] = _option(
        "aux",
        CHANNELS,
        "auxiliary signals for the scalp regression tcca, such as a breathing belt",
        metavar="NAME,...",
        signal="fnirs",
    )
    motion: bool = _option(
        "motion", SWITCH, "correct motion artefacts in the fNIRS", default=False, signal="fnirs", on_epochs=True
    )
    amplitude_only: bool = _option(
        "amplitude_only", SWITCH, "leave the phase of frequency-domain fNIRS out", default=False, signal="fnirs"
    )
    # With a modulation frequency, haemoglobin is reconstructed from amplitude and phase.
    modulation: float | None = _option(
        "modulation",
        NUMBER,
        "the modulation frequency of frequency-domain fNIRS",
        metavar="MHZ",
        default_help=str(DEFAULT_MODULATION_MHZ),
        signal="fnirs",
    )
    fnirs_band: tuple[float, float] = (0.01, 0.2)
    fnirs_hop_seconds: float = 0.2
    path_length_factors: Mapping[float, float] = _option(
        "dpf",
        FACTORS,
        "differential path-length factors by wavelength",
        metavar="NM=FACTOR,...",
        default_help="those of an adult",
        signal="fnirs",
        group="",
    )

    def __post_init__(self) -> None:
        self._check_words()
        self._check_windows_and_bands()
        self._check_adaptation()
        self._check_fnirs()

    def _check_words(self) -> None:
        for name, definition in OPTION_OF_FIELD.items():
            word = getattr(self, name)
            if definition.choices and word is not None and word not in definition.choices:
                allowed = ", ".join(definition.choices)
                raise DecoderError(f"{option(definition.keyword)} must be one of {allowed}; got {word!r}.")

    def _check_windows_and_bands(self) -> None:
        for title, keyword, shortest in (("EEG", "window", 0.5), ("fNIRS", "fnirs_window", 1.0)):
            start, end = getattr(self, keyword)
            if not (start >= 0 and start + shortest <= end + 1e-9 and end <= LATEST_END):
                raise DecoderError(
                    f"The {title} window must lie within 0:{LATEST_END:g} s and last at least {shortest:g} s, "
                    f"got {start:g}:{end:g}. Change {option(keyword)}."
                )
        if self.bands is None:
            return
        are_wide_enough = all(0.5 <= low <= high - 1 for low, high in self.bands)
        if not (1 <= len(self.bands) <= MOST_BANDS and are_wide_enough):
            raise DecoderError(
                f"{option('bands')} takes 1 to {MOST_BANDS} bands, each from 0.5 Hz up and 1 Hz wide or more."
            )

    def _check_adaptation(self) -> None:
        if self.stop_at is not None and not 0.5 < self.stop_at < 1:
            raise DecoderError(
                f"{option('stop_at')} is a probability between 0.5 and 1, such as 0.9; got {self.stop_at:g}."
            )
        if self.population and self.adapt == "none":
            raise DecoderError(
                f"A population's model has to centre itself on each person. Leave out {option('adapt', 'none')}."
            )
        if self.adapt == "labels" and self.fusion == "concatenation":
            raise DecoderError(
                f"{option('adapt', 'labels')} updates each modality alone, so it needs {option('fusion', 'stacking')}."
            )

    def _check_fnirs(self) -> None:
        for wavelength, factor in self.path_length_factors.items():
            if not 0.01 <= factor <= 20:
                raise DecoderError(
                    f"A path-length factor must be from 0.01 to 20, got {factor:g} at {wavelength:g} nm. "
                    f"Change {option('dpf')}."
                )
        if self.aux and self.scalp != "tcca":
            raise DecoderError(
                f"{option('aux')} names signals for {option('scalp', 'tcca')}. Add that, or leave them out."
            )
        if self.modulation is None:
            return
        if self.amplitude_only:
            raise DecoderError(
                f"{option('frequency_domain')} needs the phase, which {option('amplitude_only')} leaves out."
            )
        if self.fnirs.phase == "separate":
            raise DecoderError(
                f"'{self.fnirs_decoder}' decodes the light itself, and no haemoglobin. "
                f"Leave out {option('frequency_domain')}."
            )
        if not 10 <= self.modulation <= 1000:
            raise DecoderError(f"{option('modulation')} must be from 10 to 1000 MHz, got {self.modulation:g}.")
        if self.path_length_factors:
            raise DecoderError(
                f"{option('frequency_domain')} works the light's path out itself. Leave out {option('dpf')}."
            )

    @property
    def eeg(self) -> EegDesign:
        """The design of the EEG's decoder."""
        return EEG_DESIGNS[self.eeg_decoder]

    @property
    def fnirs(self) -> FnirsDesign:
        """The design of the fNIRS decoder."""
        return FNIRS_DESIGNS[self.fnirs_decoder]

    @property
    def eeg_bands(self) -> Bands:
        """The EEG bands in Hz: those that were chosen, or else the design's."""
        return self.bands or self.eeg.bands

    def recentres(self, *, has_rest: bool) -> bool:
        """Whether the decoder follows drift by re-centring its features.

        It does not by default with a class for rest: a long rest would become the centre, half way to the task.
        """
        if self.adapt is None:
            return self.population or (self.eeg_decoder == AUTO and not has_rest)
        return self.adapt != "none"

    def changed_options(self, signal: str) -> dict[str, Any]:
        """The options of one kind of signal that differ from their defaults, with their values, by keyword.

        ``signal`` is "eeg" or "fnirs", or "" for the options that belong to neither. A signal's window counts, and so
        does its ``decoder``. ``extra_decoders`` do not.
        """
        defaults = Settings()
        changed: dict[str, Any] = {}
        for name, definition in OPTION_OF_FIELD.items():
            if definition.signal != signal or getattr(self, name) == getattr(defaults, name):
                continue
            if name == "modulation":
                changed[FREQUENCY_DOMAIN.keyword] = True
            changed[definition.keyword] = getattr(self, name)
        decoder = getattr(self, f"{signal}_decoder", AUTO)
        if decoder != AUTO:
            changed[DECODER.keyword] = decoder
        return changed


OPTION_OF_FIELD: dict[str, Option] = {item.name: item.metadata["option"] for item in fields(Settings) if item.metadata}
# All options of a decoder, by keyword.
OPTIONS = {definition.keyword: definition for definition in (DECODER, *OPTION_OF_FIELD.values(), FREQUENCY_DOMAIN)}
