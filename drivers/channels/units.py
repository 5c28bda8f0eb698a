"""Units of voltage, concentration and length, and their factors to µV, µM and mm."""

from dataclasses import replace

from drivers.core.stream import ELECTRODE_TYPES, HAEMOGLOBIN_TYPES, Channel

_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "micro": 1.0, "n": 1e-3, "nano": 1e-3}
_VOLTS = {prefix + word: factor for prefix, factor in _PREFIXES.items() for word in ("v", "volt", "volts")}
_MOLAR = {prefix + word: factor for prefix, factor in _PREFIXES.items() for word in ("m", "mol", "mol/l", "molar")}

MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0}


def standard_unit(channel_type: str) -> str | None:
    """The unit a type of channel is converted to, or None where values are left as they come."""
    if channel_type in ELECTRODE_TYPES:
        return "microvolts"
    if channel_type in HAEMOGLOBIN_TYPES:
        return "micromolar"
    return None


def unit_factor(channel_type: str, unit: str) -> float | None:
    """The factor from ``unit`` to the type's standard unit, or None for a unit we do not know."""
    table = _VOLTS if channel_type in ELECTRODE_TYPES else _MOLAR
    return table.get(unit.strip().lower().replace("µ", "u").replace("μ", "u").replace(" ", ""))


def in_standard_unit(channel: Channel, sent_in: str) -> Channel:
    """Describe ``channel`` as it is after conversion, given the unit its sender really used.

    Without a known unit the values stay as they are. Working from the sender's unit rather than the
    current one means that a second conversion changes nothing.
    """
    unit = standard_unit(channel.type)
    factor = unit_factor(channel.type, sent_in)
    if unit is None or factor is None:
        return channel
    return replace(channel, unit=unit, scale=factor)
