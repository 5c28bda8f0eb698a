"""What a stream is, whichever device or file it comes from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from drivers.core.errors import SourceError
from drivers.core.stream_kinds import SIGNAL_KINDS

Kind = Literal["eeg", "fnirs", "markers", "aux"]

MAX_CHANNELS = 4096
MAX_SFREQ = 1e6
OPTICAL_TYPES = ("intensity", "od", "hbo", "hbr")
HAEMOGLOBIN_TYPES = ("hbo", "hbr")
FREQUENCY_DOMAIN_TYPES = ("dc", "ac", "phase")  # of a pair whose decoded intensity is another column
ELECTRODE_TYPES = ("eeg", "eog", "ecg", "emg", "exg")
DTYPES = ("float32", "float64", "object")


@dataclass(frozen=True, kw_only=True)
class Channel:
    """One column of a stream.

    ``type`` is one of ``ELECTRODE_TYPES`` (in µV), one of ``OPTICAL_TYPES`` (raw intensity in any unit,
    natural-log optical density, haemoglobin in µM), ``dc``, ``ac``, ``phase`` (degrees), ``trigger``,
    ``marker`` or ``misc``. Only ``eeg`` and the optical types are decoded.
    """

    name: str
    type: str = "misc"
    unit: str = ""
    source: str = ""
    detector: str = ""
    wavelength: float | None = None  # nm
    distance: float | None = None  # mm from source to detector
    position: tuple[float, float, float] | None = None  # mm; for a pair, its midpoint
    scale: float = 1.0  # what the sender's values were multiplied by to reach `unit`

    @property
    def pair(self) -> str:
        """The name of an optical channel's source-detector pair, such as ``S1_D2``."""
        return f"{self.source}_{self.detector}"


@dataclass(frozen=True, kw_only=True)
class StreamInfo:
    """A stream's description. ``sfreq`` is 0 for irregular streams; ``dtype`` is ``object`` for text."""

    name: str
    kind: Kind
    sfreq: float
    channels: tuple[Channel, ...]
    dtype: str = "float32"
    described: bool = True  # False when the sender gave no channel metadata and the names are ours
    origin: str = field(default="", repr=False, compare=False)  # the sender's own header, kept verbatim

    def __post_init__(self) -> None:
        check_channel_count(self.name, len(self.channels))
        if not (math.isfinite(self.sfreq) and 0 <= self.sfreq <= MAX_SFREQ):
            raise SourceError(f"Stream '{self.name}' has a rate of {self.sfreq} Hz; 0 to 1 MHz is allowed.")
        if self.dtype not in DTYPES:
            raise SourceError(f"Stream '{self.name}': dtype must be one of {DTYPES}, got '{self.dtype}'.")
        if self.kind == "markers" and self.dtype != "object":
            raise SourceError(f"Stream '{self.name}': markers are text, so dtype must be 'object'.")
        if self.kind in SIGNAL_KINDS and (self.dtype == "object" or not self.sfreq):
            raise SourceError(f"Stream '{self.name}': {self.kind} needs numbers at a rate above 0.")

    @property
    def n_channels(self) -> int:
        """The number of columns in the stream's samples."""
        return len(self.channels)


class Listing(NamedTuple):
    """The short description that an LSL stream advertises before anyone connects."""

    name: str
    type: str
    source_id: str
    format: str


def check_channel_count(name: str, count: int) -> None:
    """Refuse the stream ``name`` if it has no channels, or more than ``MAX_CHANNELS``."""
    if not 1 <= count <= MAX_CHANNELS:
        raise SourceError(f"Stream '{name}' has {count} channels; 1 to {MAX_CHANNELS} are allowed.")


def text_stream(name: str, kind: Kind = "markers") -> StreamInfo:
    """Describe an irregular stream of one text channel."""
    channel = Channel(name=name, type="marker" if kind == "markers" else "misc")
    return StreamInfo(name=name, kind=kind, sfreq=0.0, channels=(channel,), dtype="object")


def aux_stream(signal: StreamInfo, channels: Sequence[Channel]) -> StreamInfo:
    """Describe the columns that a device samples beside its ``signal``."""
    name = f"{signal.name}-aux"
    return StreamInfo(name=name, kind="aux", sfreq=signal.sfreq, channels=tuple(channels), dtype="float64")


def trigger_stream(device: str) -> StreamInfo:
    """Describe the markers that a device's trigger input gives."""
    name = f"{device}-triggers"
    channel = Channel(name=name, type="trigger")
    return StreamInfo(name=name, kind="markers", sfreq=0.0, channels=(channel,), dtype="object")


def is_trigger_stream(info: StreamInfo) -> bool:
    """Whether a stream holds the markers of a device's trigger input."""
    return info.kind == "markers" and info.channels[0].type == "trigger"


def optical_name(source: str, detector: str, channel_type: str, wavelength: float | None) -> str:
    """Name an optical channel as MNE does: ``S1_D2 760`` or ``S1_D2 hbo``."""
    if channel_type in HAEMOGLOBIN_TYPES:
        return f"{source}_{detector} {channel_type}"
    name = f"{source}_{detector} {wavelength:.0f}"
    if channel_type in FREQUENCY_DOMAIN_TYPES:
        return f"{name} {channel_type}"
    return name
