"""The Imagent's columns, named as BOXY names them: ``B-AC3`` is detector B's amplitude from laser 3."""

import re

from drivers.core.stream import Channel, StreamInfo

MEASURES = {"DC": "dc", "AC": "ac", "Ph": "phase"}  # in the order of the columns, with their channel types
_COLUMN = re.compile(r"(?i)([A-Z]{1,2})-(DC|AC|Ph|)([0-9]{1,3})")


def detector_name(index: int) -> str:
    return chr(ord("A") + index) if index < 26 else f"A{chr(ord('A') + index - 26)}"


def column(detector: str, measure: str, laser: int) -> Channel:
    """No pair or wavelength is claimed: which fibre went where is for a montage to say."""
    return Channel(name=f"{detector}-{measure}{laser}", unit="degrees" if measure == "Ph" else "")


def light_stream(channels: tuple[Channel, ...], sfreq: float, origin: str) -> StreamInfo:
    return StreamInfo(
        name="imagent", kind="fnirs", sfreq=sfreq, channels=channels, dtype="float64", described=False, origin=origin
    )


def parse_column(name: str) -> tuple[str, str, int] | None:
    """Detector, measure and laser. The measure is empty in ``B-3``, which stands for all three."""
    if not (match := _COLUMN.fullmatch(name)):
        return None
    return match[1].upper(), {key.lower(): key for key in MEASURES}.get(match[2].lower(), ""), int(match[3])
