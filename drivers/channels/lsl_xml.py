"""Stream descriptions to and from the XML that LSL and XDF share.

Reading accepts the XDF conventions for EEG and NIRS and NIRx's own layout. Writing follows the former.
"""

import math
import re
from dataclasses import replace
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, tostring

from drivers.channels.frequency_domain import degrees_per, with_intensities
from drivers.channels.labels import channel_type, electrode_type, optode_name
from drivers.channels.units import MILLIMETRES, in_standard_unit
from drivers.core.errors import SourceError
from drivers.core.stream import (
    FREQUENCY_DOMAIN_TYPES,
    HAEMOGLOBIN_TYPES,
    OPTICAL_TYPES,
    Channel,
    Kind,
    Listing,
    StreamInfo,
    check_channel_count,
    optical_name,
)
from drivers.core.stream_kinds import SIGNAL_KINDS

Position = tuple[float, float, float]
Optodes = dict[tuple[str, str], Position]  # mm, by ("S" or "D", name)

# The narrowest float that holds every value of the format (int64: up to 2**53).
_DTYPES = {
    **dict.fromkeys(("float32", "int8", "int16"), "float32"),
    **dict.fromkeys(("double64", "int32", "int64"), "float64"),
    "string": "object",
}
FORMATS = {"float32": "float32", "float64": "double64", "object": "string"}
TYPES = {name: kind.lsl_type for name, kind in SIGNAL_KINDS.items()} | {"markers": "Markers", "aux": "Aux"}
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
# What other senders call the measures of modulated light, in small letters alone.
_FREQUENCY_DOMAIN_WORDS = {
    "fdacamplitude": "ac",
    "fdamplitude": "ac",
    "fdac": "ac",
    "fddcamplitude": "dc",
    "fddc": "dc",
    "fdphase": "phase",
    "phase": "phase",
}
_PAIRED_TYPES = (*OPTICAL_TYPES, *FREQUENCY_DOMAIN_TYPES)  # of channels that have a source and a detector
_DEVICE_TRIGGER = "device_trigger"  # as the type of a marker channel
_PAIR_IN_NAME = re.compile(r"(?i)S?(\d+)[-_ ]D?(\d+)")


def parse_xml(xml: str | bytes) -> Element:
    """Parse a stream header. Characters that XML forbids are replaced, and a document type is refused."""
    text = xml.decode("utf-8", "replace") if isinstance(xml, bytes) else xml
    if "<!DOCTYPE" in text:
        raise SourceError("A stream header declares a document type, which LSL and XDF never do.")
    try:
        return fromstring(_NOT_XML.sub("\ufffd", text))
    except ParseError as error:
        raise SourceError(f"A stream header is not valid XML ({error}).") from None


def add_text(parent: Element, tag: str, value: object) -> None:
    """Add a child element that holds ``value`` as text, with any character that XML forbids replaced."""
    SubElement(parent, tag).text = _NOT_XML.sub("\ufffd", str(value))


def _text(node: Element, *paths: str) -> str:
    """The text at the first of ``paths`` that has any, or else an empty string."""
    for path in paths:
        text = (node.findtext(path) or "").strip()
        if text:
            return text
    return ""


def _number(node: Element, *paths: str) -> float | None:
    try:
        value = float(_text(node, *paths).replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _position(node: Element, factor: float = 1.0) -> Position | None:
    x, y, z = (_number(node, f"location/{axis}", f"location/{axis.lower()}") for axis in "XYZ")
    if x is None or y is None:
        return None
    return x * factor, y * factor, (z or 0.0) * factor


def optodes_of(root: Element) -> Optodes:
    """The optode positions in a stream header, in mm, by ("S" or "D", name)."""
    # The XDF convention is always in mm, and NIRx's montage names its unit.
    listed = [(_text(node, "function")[:1].upper(), node, 1.0) for node in root.iterfind("desc/optodes/optode")]
    nirx_factor = MILLIMETRES.get(_text(root, "desc/montage/coordinate_units").lower(), 1.0)
    listed += [("S", node, nirx_factor) for node in root.iterfind("desc/montage/optodes/sources/source")]
    listed += [("D", node, nirx_factor) for node in root.iterfind("desc/montage/optodes/detectors/detector")]
    optodes = {}
    for role, node, factor in listed:
        position = _position(node, factor)
        if role in ("S", "D") and position:
            optodes[role, optode_name(role, _text(node, "label"))] = position
    return optodes


def _optical_type(node: Element, wavelength: float | None) -> str | None:
    """The type of a channel in an fNIRS stream, or None if its description does not tell."""
    declared = _text(node, "type")
    measure = _text(node, "measure")
    if declared in FREQUENCY_DOMAIN_TYPES and wavelength:
        return declared
    for word in (measure, declared):
        type_name = _FREQUENCY_DOMAIN_WORDS.get(re.sub(r"[^a-z]", "", word.lower()).removeprefix("fnirs"))
        if type_name and wavelength:
            return type_name
    if measure.upper().startswith("FD"):
        return "misc"
    type_name = channel_type(measure) or channel_type(declared)
    if type_name is None and wavelength:
        return "intensity"
    return type_name


def _source_and_detector(node: Element, name: str) -> tuple[str, str]:
    """A channel's optodes, from their own elements or else from a name such as ``1-2``. Empty if unknown."""
    source = _text(node, "source")
    detector = _text(node, "detector")
    if not (source and detector):
        pair = _PAIR_IN_NAME.search(f"{_text(node, 'custom_name')} / {name}")
        if pair:
            return pair[1], pair[2]
    return source, detector


def _optical_channel(node: Element, channel: Channel, optodes: Optodes) -> Channel:
    """Complete an fNIRS channel. One that lacks its pair or wavelength is kept as auxiliary."""
    wavelength = _number(node, "wavelen", "wavelength")
    type_name = _optical_type(node, wavelength)
    source, detector = _source_and_detector(node, channel.name)
    is_haemoglobin = type_name in HAEMOGLOBIN_TYPES
    if type_name not in _PAIRED_TYPES or not (source and detector) or not (wavelength or is_haemoglobin):
        return replace(channel, type="trigger" if type_name == "trigger" else "misc")
    source = optode_name("S", source)
    detector = optode_name("D", detector)
    distance = _number(node, "distance") or None
    position = channel.position
    source_position = optodes.get(("S", source))
    detector_position = optodes.get(("D", detector))
    if source_position and detector_position:
        distance = distance or math.dist(source_position, detector_position) or None
        x, y, z = ((a + b) / 2 for a, b in zip(source_position, detector_position, strict=True))
        position = (x, y, z)
    return replace(
        channel,
        name=optical_name(source, detector, type_name, wavelength),
        type=type_name,
        source=source,
        detector=detector,
        wavelength=None if is_haemoglobin else wavelength,
        distance=distance,
        position=position,
    )


def _eeg_channel_type(node: Element, name: str) -> str:
    declared = channel_type(_text(node, "type"))
    # Senders call every electrode EEG, so the name decides, unless we wrote the type.
    if declared is None or (declared == "eeg" and node.find("type_checked") is None):
        return electrode_type(name)
    return declared


def _read_channel(node: Element, index: int, kind: Kind, optodes: Optodes) -> tuple[Channel, float]:
    """A channel as it is after conversion, and the factor that is still to be applied to its values."""
    name = _text(node, "label", "name") or f"Ch{index + 1}"
    declared_type = _text(node, "type")
    channel = Channel(name=name, unit=_text(node, "unit"), position=_position(node))
    if kind == "fnirs":
        if declared_type == "nirs_frame":
            channel = replace(channel, name="frame")
        channel = _optical_channel(node, channel, optodes)
    elif kind == "eeg":
        channel = replace(channel, type=_eeg_channel_type(node, name))
    elif kind == "markers":
        channel = replace(channel, type="trigger" if declared_type == _DEVICE_TRIGGER else "marker")
    else:
        channel = replace(channel, type=channel_type(declared_type) or "misc")
    channel = in_standard_unit(channel, channel.unit)
    # Under our own type a phase is passed on as it is, so that a recording is read as it was decoded.
    if channel.type == "phase" and declared_type != "phase" and degrees_per(channel.unit) != 1:
        channel = replace(channel, unit="degrees", scale=degrees_per(channel.unit))
    factor = channel.scale
    already_applied = _number(node, "applied_scale") or 1.0
    return replace(channel, scale=factor * already_applied), factor


def _stream_kind(stream_type: str, is_text: bool, sfreq: float, n_channels: int) -> Kind:
    stream_type = stream_type.lower()
    if is_text:
        return "aux" if stream_type == "aux" else "markers"
    names_markers = any(word in stream_type for word in ("marker", "trigger", "event", "stim"))
    if names_markers and (sfreq == 0 or n_channels == 1):
        return "markers"
    if sfreq > 0 and "nirs" in stream_type:
        return "fnirs"
    if sfreq > 0 and stream_type == "eeg":
        return "eeg"
    return "aux"


def _is_described(kind: Kind, nodes: list[Element], channels: list[Channel]) -> bool:
    """Whether the sender says what its channels are, beyond numbering them."""
    if kind == "fnirs":
        return any(channel.type in OPTICAL_TYPES for channel in channels)
    picks = [index for index, channel in enumerate(channels) if kind != "eeg" or channel.type == "eeg"]
    for index in picks:
        if _text(nodes[index], "label", "name") not in ("", f"Ch{index}", f"Ch{index + 1}"):
            return True
    return not picks


def read_listing(root: Element) -> Listing:
    """The name, type, source id and sample format in a stream header."""
    return Listing(*(_text(root, tag) for tag in ("name", "type", "source_id", "channel_format")))


def read_header(root: Element) -> tuple[StreamInfo, list[float]]:
    """Describe a stream as it will be once converted, and give the factor that converts each channel."""
    name = _text(root, "name") or "unnamed"
    n_channels = int(_number(root, "channel_count") or 0)
    sfreq = _number(root, "nominal_srate") or 0.0
    check_channel_count(name, n_channels)
    dtype = _DTYPES.get(_text(root, "channel_format"))
    if dtype is None:
        raise SourceError(f"Stream '{name}' has the unknown sample format '{_text(root, 'channel_format')}'.")
    kind = _stream_kind(_text(root, "type"), dtype == "object", sfreq, n_channels)
    nodes = root.findall("desc/channels/channel")
    if len(nodes) != n_channels:  # a list of another length cannot be matched to the columns
        nodes = [Element("channel")] * n_channels
    optodes = optodes_of(root)
    channels = []
    factors = []
    for index, node in enumerate(nodes):
        channel, factor = _read_channel(node, index, kind, optodes)
        channels.append(channel)
        factors.append(factor)
    channels = with_intensities(channels)
    info = StreamInfo(
        name=name,
        kind=kind,
        sfreq=0.0 if kind == "markers" else sfreq,
        channels=tuple(channels),
        dtype="object" if kind == "markers" else dtype,
        described=_is_described(kind, nodes, channels),
        origin=root.findtext("desc/original_header") or tostring(root, encoding="unicode"),
    )
    return info, factors


def _written_type(kind: Kind, type_name: str) -> str:
    if kind == "markers" and type_name == "trigger":
        return _DEVICE_TRIGGER
    return type_name.upper() if kind == "eeg" else type_name


def describe(info: StreamInfo) -> Element:
    """Build the ``desc`` element of a stream's header, which lists its channels."""
    desc = Element("desc")
    channels = SubElement(desc, "channels")
    for channel in info.channels:
        node = SubElement(channels, "channel")
        fields = {
            "label": channel.name,
            "type": _written_type(info.kind, channel.type),
            "type_checked": channel.type == "eeg" and electrode_type(channel.name) != "eeg",
            "unit": channel.unit,
            "source": channel.source,
            "detector": channel.detector,
            "wavelen": channel.wavelength,
            "distance": channel.distance,
            "applied_scale": None if channel.scale == 1 else channel.scale,
        }
        for tag, value in fields.items():
            if value:
                add_text(node, tag, value)
        if channel.position is not None:
            location = SubElement(node, "location")
            for axis, value in zip("XYZ", channel.position, strict=True):
                add_text(location, axis, value)
    if info.origin:
        add_text(desc, "original_header", info.origin)
    return desc


def write_header(info: StreamInfo) -> Element:
    """Build a stream's whole header."""
    root = Element("info")
    add_text(root, "name", info.name)
    add_text(root, "type", TYPES[info.kind])
    add_text(root, "channel_count", info.n_channels)
    add_text(root, "nominal_srate", float(info.sfreq))
    add_text(root, "channel_format", FORMATS[info.dtype])
    root.append(describe(info))
    return root
