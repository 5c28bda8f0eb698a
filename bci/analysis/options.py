"""What each analysis is, which signals it needs and which options it takes.

``bci --help`` imports this module, so it loads no NumPy. docs/analyses.md describes the options.
"""

from dataclasses import replace
from typing import Any, NamedTuple

from bci.options.shared import CLASSES, PERMUTATIONS
from decoders.core.option import INTEGER, NAMES, NUMBER, SPAN, WORD, Option
from decoders.core.settings import OPTIONS as DECODER_OPTIONS

Span = tuple[float, float]
Options = dict[str, Any]  # the values that a caller has given, by keyword

# The cleaning steps of each kind of signal.
STEPS = {"eeg": ("channels", "segments", "eyes", "muscle"), "fnirs": ("channels", "segments", "wavelet", "tpca")}


def _as_for_decoders(keyword: str, **changes: Any) -> Option:
    return replace(DECODER_OPTIONS[keyword], group="", **changes)


_DEFINITIONS = (
    CLASSES,
    Option("duration", NUMBER, "how long a trial's task or sound lasts", metavar="S"),
    Option("window", SPAN, "what is tested, in seconds after the marker", metavar="START:END", default=(0.5, 3.5)),
    Option("baseline", SPAN, "what the window is compared with", metavar="START:END", default=(-1.5, -0.5)),
    _as_for_decoders("bands", default_help=""),
    Option("power", WORD, "how power is estimated", choices=("morlet", "hilbert", "stft"), default="morlet"),
    Option(
        "contrasts",
        NAMES,
        "test class A minus class B; may be repeated",
        metavar="A,B",
        default_help="all, of up to three classes",
        flags=("--contrast",),
        repeated=True,
    ),
    Option(
        "basis",
        WORD,
        "a fixed shape of the response, or a free one",
        choices=("canonical", "gaussian"),
        default="canonical",
    ),
    Option("fit", WORD, "whether outliers count for less", choices=("robust", "ols"), default="robust"),
    Option(
        "noise",
        WORD,
        "'white' ignores autocorrelation, and gives p-values that are too small",
        choices=("ar", "white"),
        default="ar",
    ),
    Option("frequency", NUMBER, "the rate of the clicks", metavar="HZ", default=40.0),
    Option("phase_band", SPAN, "the band of HbO that gives the phase, in Hz", metavar="LOW:HIGH", default=(0.06, 0.5)),
    Option(
        "lags", SPAN, "where the peak is looked for, in seconds after the EEG", metavar="START:END", default=(0.0, 15.0)
    ),
    replace(PERMUTATIONS, help="permutations in the tests over trials or people"),
    Option("surrogates", INTEGER, "time shifts that a person's coupling is compared with", metavar="N", default=200),
    _as_for_decoders("reference"),
    _as_for_decoders("channels"),
    _as_for_decoders("scalp", default_help=""),
    _as_for_decoders("aux", default_help="whatever is called a breathing belt"),
    _as_for_decoders("dpf"),
    Option("clean", NAMES, "the cleaning steps", metavar="STEP,..."),
    Option(
        "exclude", SPAN, "seconds of the recording to leave out; may be repeated", metavar="START:END", repeated=True
    ),
)
OPTIONS = {definition.keyword: definition for definition in _DEFINITIONS}  # of all analyses together
_OF_EACH_SIGNAL = {"eeg": ("reference", "channels"), "fnirs": ("scalp", "aux", "dpf")}


class Analysis(NamedTuple):
    """One analysis of ``bci analyze``."""

    purpose: str
    modalities: tuple[str, ...]  # the kinds of signal that it needs
    clean: str  # the cleaning steps by default
    keywords: tuple[str, ...]  # its options, beside those that come with its kinds of signal
    default_duration: str = ""  # in words
    default_bands: str = ""  # in words
    scalp: str = "glm"  # the scalp regression by default

    @property
    def options(self) -> list[str]:
        """The keywords of all options that it takes."""
        keywords = list(self.keywords)
        for kind in self.modalities:
            keywords += _OF_EACH_SIGNAL[kind]
        return [*keywords, "clean", "exclude"]

    @property
    def known_steps(self) -> list[str]:
        """The cleaning steps that its kinds of signal have."""
        return list(dict.fromkeys(step for kind in self.modalities for step in STEPS[kind]))

    @property
    def definitions(self) -> list[Option]:
        """Its options, with the defaults that they have in this analysis."""
        changes: dict[str, dict[str, Any]] = {
            "duration": {"default_help": self.default_duration},
            "bands": {"default_help": self.default_bands},
            "scalp": {"default": self.scalp},
            "clean": {"help": f"any of {', '.join(self.known_steps)}; or none", "default": self.clean},
        }
        return [replace(OPTIONS[keyword], **changes.get(keyword, {})) for keyword in self.options]


ANALYSES = {
    "erd": Analysis(
        purpose="event-related changes of the EEG's rhythms",
        modalities=("eeg",),
        clean="channels,segments,eyes",
        keywords=("classes", "window", "baseline", "bands", "power", "contrasts", "permutations"),
        default_bands="8:13,13:30",
    ),
    "glm": Analysis(
        purpose="haemoglobin's response to each task",
        modalities=("fnirs",),
        clean="channels,tpca",
        keywords=("classes", "duration", "basis", "contrasts", "fit", "noise"),
        default_duration="to the next marker, or 5",
    ),
    "assr": Analysis(
        purpose="the auditory steady-state response",
        modalities=("eeg",),
        clean="channels,segments,eyes",
        keywords=("classes", "duration", "frequency", "permutations"),
        default_duration="0.5",
    ),
    "pac": Analysis(
        purpose="coupling of the EEG's amplitude to the phase of HbO",
        modalities=("eeg", "fnirs"),
        clean="channels,segments,eyes",
        keywords=("classes", "duration", "bands", "phase_band", "surrogates", "permutations"),
        default_duration="to the next marker, or 15",
        default_bands="5 Hz each, from 5 to 55",
        scalp="tcca",
    ),
    "lag": Analysis(
        purpose="lagged correlation of the EEG's power with haemoglobin",
        modalities=("eeg", "fnirs"),
        clean="channels,segments,eyes",
        keywords=("lags", "permutations"),
    ),
    "hrf": Analysis(
        purpose="a person's own haemodynamic response",
        modalities=("eeg", "fnirs"),
        clean="channels,muscle,wavelet",
        keywords=("classes", "duration"),
        default_duration="to the next marker, or 10",
    ),
}
