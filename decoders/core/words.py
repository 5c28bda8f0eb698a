"""Reading options' values as people write them: in any letter case, and as a list or as one text.

``bci --help`` imports this module, so it loads no NumPy.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from decoders.core.spelling import option
from decoders.designs import Bands
from decoders.errors import DecoderError

Names = str | Sequence[str]  # a list, or one text with commas
_SYNONYMS = {
    "center": "centre",
    "hemoglobin": "haemoglobin",
    "mastoid": "mastoids",
    "car": "average",
    "laplace": "laplacian",
    "csd": "laplacian",
}


class UnreadableValue(ValueError):
    """A value does not have the form that its type needs. Whoever catches this adds the option's name."""


def items_of(names: Names | None) -> list[str]:
    """The items of a list or of a text with commas or semicolons. A synonym becomes the usual word."""
    if names is None:
        return []
    texts = [names] if isinstance(names, str) else names
    items = []
    for text in texts:
        items += [item.strip() for item in str(text).replace(";", ",").split(",")]
    return [_SYNONYMS.get(item.lower(), item) for item in items if item]


def word_of(text: str) -> str:
    """A fixed word in its usual form: in small letters, with hyphens, and not a synonym."""
    word = str(text).strip().lower().replace("_", "-")
    return _SYNONYMS.get(word, word)


def number_of(text: str) -> float:
    """A finite number, written with a decimal point or a decimal comma."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise UnreadableValue(f"'{text}' is not a number")
    return value


def integer_of(text: str) -> int:
    """A whole number."""
    try:
        return int(text)
    except ValueError:
        raise UnreadableValue(f"'{text}' is not a whole number") from None


def span_of(text: str) -> tuple[float, float]:
    """The two numbers of ``START:END``."""
    start, colon, end = text.partition(":")
    if not colon:
        raise UnreadableValue(f"'{text}' is not START:END, such as 0.5:3.5")
    return number_of(start), number_of(end)


def factors_of(factors: str | Mapping[Any, Any]) -> dict[float, float]:
    """Path-length factors by wavelength in nm, from a mapping or from ``NM=FACTOR,...``."""
    if not isinstance(factors, str):
        return {float(wavelength): float(factor) for wavelength, factor in factors.items()}
    by_wavelength = {}
    for item in factors.split(","):
        wavelength, equals, factor = item.partition("=")
        if not equals:
            raise UnreadableValue(f"'{factors}' is not NM=FACTOR,..., such as 690=6.2,830=5.5")
        by_wavelength[number_of(wavelength)] = number_of(factor)
    return by_wavelength


def bands_of(bands: str | Sequence[str] | Sequence[Sequence[float]]) -> Bands:
    """Frequency bands in Hz, from ``LOW:HIGH,...`` or from a list of pairs or of such texts."""
    try:
        edges: list[Sequence[Any]] = []
        for band in [bands] if isinstance(bands, str) else bands:
            if isinstance(band, str):
                edges += [item.replace("-", ":").split(":") for item in items_of(band)]
            else:
                edges.append(band)
        return tuple((float(low), float(high)) for low, high in edges)
    except (TypeError, ValueError):
        raise DecoderError(
            f"{option('bands')} is LOW:HIGH,... in Hz, such as 8:13,13:30; got {str(bands)[:60]!r}."
        ) from None
