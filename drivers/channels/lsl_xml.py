"""Stream descriptions to and from the XML that LSL and XDF share.

Reading accepts the XDF conventions for EEG and NIRS and NIRx's own layout. Writing follows the former.
"""

import math
import re
from dataclasses import replace
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, tostring

from drivers.channels.labels import channel_type, electrode_type, optode_name
from drivers.channels.units import MILLIMETRES, in_standard_unit
from drivers.core.errors import SourceError
from drivers.core.stream import (
    FREQUENCY_DOMAIN_TYPES,
    OPTICAL_TYPES,
    Channel,
    Kind,
    Listing,
    StreamInfo,
    check_channel_count,
    optical_name,
)

Position = tuple[float, float, float]

# The narrowest float that holds every value of the format (int64: up to 2**53).
_DTYPES = {
    **dict.fromkeys(("float32", "int8", "int16"), "float32"),
    **dict.fromkeys(("double64", "int32", "int64"), "float64"),
    "string": "object",
}
FORMATS = {"float32": "float32", "float64": "double64", "object": "string"}
TYPES: dict[Kind, str] = {"eeg": "EEG", "fnirs": "NIRS", "markers": "Markers", "aux": "Aux"}
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_PAIRED = (*OPTICAL_TYPES, *FREQUENCY_DOMAIN_TYPES)
_DEVICE_TRIGGER = "device_trigger"  # as the type of a marker channel
_PAIR = re.compile(r"(?i)S?(\d+)[-_ ]D?(\d+)")


def parse_xml(xml: str | bytes) -> Element:
    text = xml.decode("utf-8", "replace") if isinstance(xml, bytes) else xml
    if "<!DOCTYPE" in text:
        raise SourceError("A stream header declares a document type, which LSL and XDF never do.")
    try:
        return fromstring(_NOT_XML.sub("\ufffd", text))
    except ParseError as error:
        raise SourceError(f"A stream header is not valid XML ({error}).") from None


def add_text(parent: Element, tag: str, value: object) -> None:
    SubElement(parent, tag).text = _NOT_XML.sub("\ufffd", str(value))


def _text(node: Element, *paths: str) -> str:
    return next(filter(None, ((node.findtext(path) or "").strip() for path in paths)), "")


def _number(node: Element, *paths: str) -> float | None:
    try:
        value = float(_text(node, *paths).replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _position(node: Element, factor: float = 1.0) -> Position | None:
    x, y, z = (_number(node, f"location/{axis}", f"location/{axis.lower()}") for axis in "XYZ")
    return None if x is None or y is None else (x * factor, y * factor, (z or 0.0) * factor)


def optodes_of(root: Element) -> dict[tuple[str, str], Position]:
    """Optode positions in mm, by ("S" or "D", name)."""
    factor = MILLIMETRES.get(_text(root, "desc/montage/coordinate_units").lower(), 1.0)
    nodes = [(_text(n, "function")[:1].upper(), n, 1.0) for n in root.iterfind("desc/optodes/optode")]
    nodes += [("S", n, factor) for n in root.iterfind("desc/montage/optodes/sources/source")]
    nodes += [("D", n, factor) for n in root.iterfind("desc/montage/optodes/detectors/detector")]
    return {
        (role, optode_name(role, _text(node, "label"))): position
        for role, node, scale in nodes
        if role in ("S", "D") and (position := _position(node, scale))
    }


def _optical(node: Element, plain: Channel, optodes: dict[tuple[str, str], Position]) -> Channel:
    """Complete an fNIRS channel. One that lacks its pair or wavelength is kept as auxiliary."""
    wavelength = _number(node, "wavelen", "wavelength")
    measure = _text(node, "measure")
    found = channel_type(measure) or channel_type(_text(node, "type"))
    if _text(node, "type") in FREQUENCY_DOMAIN_TYPES and wavelength:
        found = _text(node, "type")
    elif measure.upper().startswith("FD"):
        found = "misc"
    elif found is None and wavelength:
        found = "intensity"
    source, detector = _text(node, "source"), _text(node, "detector")
    if not (source and detector) and (pair := _PAIR.search(f"{_text(node, 'custom_name')} / {plain.name}")):
        source, detector = pair.groups()
    if found not in _PAIRED or not (source and detector) or not (wavelength or found in ("hbo", "hbr")):
        return replace(plain, type="trigger" if found == "trigger" else "misc")
    source, detector = optode_name("S", source), optode_name("D", detector)
    distance, position = _number(node, "distance") or None, plain.position
    a, b = optodes.get(("S", source)), optodes.get(("D", detector))
    if a and b:
        distance = distance or math.dist(a, b) or None
        position = ((a[0] + b[0]) / 2, (a[1] + b[1]) / 2, (a[2] + b[2]) / 2)
    return replace(
        plain,
        name=optical_name(source, detector, found, wavelength),
        type=found,
        source=source,
        detector=detector,
        wavelength=None if found in ("hbo", "hbr") else wavelength,
        distance=distance,
        position=position,
    )


def _channel(node: Element, index: int, kind: Kind, optodes: dict[tuple[str, str], Position]) -> tuple[Channel, float]:
    name, word = _text(node, "label", "name") or f"Ch{index + 1}", _text(node, "type")
    channel = Channel(name=name, unit=_text(node, "unit"), position=_position(node))
    if kind == "fnirs":
        channel = _optical(node, replace(channel, name="frame") if word == "nirs_frame" else channel, optodes)
    elif kind == "eeg":
        found = channel_type(word)
        # Senders call every electrode EEG, so the name has the last word, unless we wrote the type.
        doubtful = found == "eeg" and node.find("type_checked") is None
        channel = replace(channel, type=electrode_type(name) if found is None or doubtful else found)
    elif kind == "markers":
        channel = replace(channel, type="trigger" if word == _DEVICE_TRIGGER else "marker")
    else:
        channel = replace(channel, type=channel_type(word) or "misc")
    channel = in_standard_unit(channel, channel.unit)
    return replace(channel, scale=channel.scale * (_number(node, "applied_scale") or 1.0)), channel.scale


def _kind(word: str, text: bool, sfreq: float, count: int) -> Kind:
    word = word.lower()
    if text:
        return "aux" if word == "aux" else "markers"
    if any(part in word for part in ("marker", "trigger", "event", "stim")) and (sfreq == 0 or count == 1):
        return "markers"
    if sfreq > 0 and "nirs" in word:
        return "fnirs"
    return "eeg" if sfreq > 0 and word == "eeg" else "aux"


def read_listing(root: Element) -> Listing:
    return Listing(*(_text(root, tag) for tag in ("name", "type", "source_id", "channel_format")))


def read_header(root: Element) -> tuple[StreamInfo, list[float]]:
    """Describe a stream as it will be once converted, and give each channel's factor for getting there."""
    name = _text(root, "name") or "unnamed"
    count, sfreq = int(_number(root, "channel_count") or 0), _number(root, "nominal_srate") or 0.0
    check_channel_count(name, count)
    dtype = _DTYPES.get(_text(root, "channel_format"))
    if dtype is None:
        raise SourceError(f"Stream '{name}' has the unknown sample format '{_text(root, 'channel_format')}'.")
    kind = _kind(_text(root, "type"), dtype == "object", sfreq, count)
    nodes = root.findall("desc/channels/channel")
    if len(nodes) != count:  # a list of another length cannot be matched to the columns
        nodes = [Element("channel")] * count
    optodes = optodes_of(root)
    channels, factors = zip(*(_channel(n, i, kind, optodes) for i, n in enumerate(nodes)), strict=True)
    if kind == "fnirs":
        described = any(channel.type in OPTICAL_TYPES for channel in channels)
    else:
        own = [
            (i, _text(n, "label", "name")) for i, n in enumerate(nodes) if kind != "eeg" or channels[i].type == "eeg"
        ]
        described = not own or any(label not in ("", f"Ch{i}", f"Ch{i + 1}") for i, label in own)
    info = StreamInfo(
        name=name,
        kind=kind,
        sfreq=0.0 if kind == "markers" else sfreq,
        channels=channels,
        dtype="object" if kind == "markers" else dtype,
        described=described,
        origin=root.findtext("desc/original_header") or tostring(root, encoding="unicode"),
    )
    return info, list(factors)


def _type_word(kind: Kind, word: str) -> str:
    if kind == "markers" and word == "trigger":
        return _DEVICE_TRIGGER
    return word.upper() if kind == "eeg" else word


def describe(info: StreamInfo) -> Element:
    """The ``desc`` element for a stream."""
    desc = Element("desc")
    channels = SubElement(desc, "channels")
    for channel in info.channels:
        node = SubElement(channels, "channel")
        fields = {
            "label": channel.name,
            "type": _type_word(info.kind, channel.type),
            "type_checked": channel.type == "eeg" != electrode_type(channel.name),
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
    root = Element("info")
    add_text(root, "name", info.name)
    add_text(root, "type", TYPES[info.kind])
    add_text(root, "channel_count", info.n_channels)
    add_text(root, "nominal_srate", float(info.sfreq))
    add_text(root, "channel_format", FORMATS[info.dtype])
    root.append(describe(info))
    return root
