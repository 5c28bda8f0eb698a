"""The Imagent's channels, named as BOXY names its columns: ``B-AC3`` is detector B's amplitude from laser 3."""

import re

from drivers.core.stream import Channel, StreamInfo

MEASURES = {"DC": "dc", "AC": "ac", "Ph": "phase"}  # in the order of the columns, with their channel types
_MEASURES_BY_LOWER_CASE = {measure.lower(): measure for measure in MEASURES}
_COLUMN_NAME = re.compile(r"(?i)([A-Z]{1,2})-(DC|AC|Ph|)([0-9]{1,3})")


def detector_name(index: int) -> str:
    """Name a detector by its index from 0: A to Z, then AA, AB and so on."""
    if index < 26:
        return chr(ord("A") + index)
    return "A" + chr(ord("A") + index - 26)


def optical_channel(detector: str, measure: str, laser: int) -> Channel:
    """Describe one column of optical data. It has no pair or wavelength: only a montage knows where the fibres are."""
    return Channel(name=f"{detector}-{measure}{laser}", unit="degrees" if measure == "Ph" else "")


def optical_stream(channels: tuple[Channel, ...], sfreq: float, origin: str) -> StreamInfo:
    """Describe the Imagent's fNIRS stream. ``origin`` is the instrument's header, which the recording keeps."""
    return StreamInfo(
        name="imagent", kind="fnirs", sfreq=sfreq, channels=channels, dtype="float64", described=False, origin=origin
    )


def parse_column(name: str) -> tuple[str, str, int] | None:
    """Split a column's name into detector, measure and laser. None if it is not the name of an optical column.

    The measure is empty in ``B-3``, which stands for all three.
    """
    match = _COLUMN_NAME.fullmatch(name)
    if not match:
        return None
    detector, measure, laser = match.groups()
    return detector.upper(), _MEASURES_BY_LOWER_CASE.get(measure.lower(), ""), int(laser)
