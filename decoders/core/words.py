"""The method's options as people write them: in any letter case, and as a list or as one text."""

from collections.abc import Sequence

from decoders.designs import Bands
from decoders.errors import DecoderError

Names = str | Sequence[str]  # a list, or one text with commas
_SPELLINGS = {
    "center": "centre",
    "hemoglobin": "haemoglobin",
    "mastoid": "mastoids",
    "car": "average",
    "laplace": "laplacian",
    "csd": "laplacian",
}


def items_of(names: Names | None) -> list[str]:
    texts = [names] if isinstance(names, str) else () if names is None else names
    items = [item.strip() for text in texts for item in str(text).replace(";", ",").split(",")]
    return [_SPELLINGS.get(item.lower(), item) for item in items if item]


def word_of(text: str) -> str:
    word = str(text).strip().lower().replace("_", "-")
    return _SPELLINGS.get(word, word)


def bands_of(bands: str | Sequence[Sequence[float]]) -> Bands:
    try:
        edges = [item.replace("-", ":").split(":") for item in items_of(bands)] if isinstance(bands, str) else bands
        return tuple((float(low), float(high)) for low, high in edges)
    except (TypeError, ValueError):
        raise DecoderError(f"--bands is LOW:HIGH,... in Hz, such as 8:13,13:30; got {str(bands)[:60]!r}.") from None
