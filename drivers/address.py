"""Parsing source strings of the form ``scheme://place?name=value&name=value``."""

import math
import re
from collections.abc import Collection

from drivers.core.errors import SourceError

# Groups: scheme, place, settings.
_SOURCE = re.compile(r"(?s)([A-Za-z][\w.+-]*)(?::(?://)?([^?]*))?(?:\?(.*))?")
# Groups: IPv6 address in brackets, any other host, port.
_HOST_AND_PORT = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]{1,253}))?(?::([0-9]{1,5}))?/?")
# A comma separates two settings only if NAME= follows, since a value may hold commas too.
_SEPARATOR = re.compile(r"&|,(?=\s*\w+\s*=)")
_BOOLEANS = {"1": True, "true": True, "yes": True, "on": True, "0": False, "false": False, "no": False, "off": False}


def scheme_of(text: str) -> str:
    """Return the scheme of a source string in lower case, or an empty string if the text has none."""
    match = _SOURCE.fullmatch(text.strip())
    return match[1].lower() if match else ""


def _parse_number(text: str) -> float:
    """Read a hexadecimal number, or a decimal one with a point or a comma. Anything else gives NaN."""
    try:
        if text.lower().startswith("0x"):
            return float(int(text, 16))
        return float(text.replace(",", "."))
    except (ValueError, OverflowError):
        return math.nan


class Address:
    """A parsed source string, with methods that read and check its settings.

    In ``biosemi://USB/?cap=64`` the ``scheme`` is ``biosemi`` and the ``place`` is ``USB/``. The ``route`` is the place
    in lower case without a final slash, ``usb``, and ``text`` is the whole string. A comma may stand for the ``&``
    between settings, which shells treat as special. A malformed string or setting raises ``SourceError``.
    """

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        match = _SOURCE.fullmatch(self.text)
        if not match:
            raise self.fault("It is not of the form scheme://place?name=value")
        self.scheme = match[1].lower()
        self.place = match[2] or ""
        self.route = self.place.rstrip("/").lower()
        self._settings: dict[str, str] = {}
        for item in _SEPARATOR.split(match[3] or ""):
            if item:
                self._add_setting(item)

    def _add_setting(self, item: str) -> None:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (equals and value):
            raise self.fault(f"'{item}' is not NAME=VALUE")
        if self._settings.setdefault(name.lower(), value) != value:
            raise self.fault(f"{name} is given twice")

    def fault(self, cause: str) -> SourceError:
        """Make an error that quotes the source string and gives the ``cause``, for the caller to raise."""
        return SourceError(f"'{self.text}': {cause}. See 'bci devices'.")

    def allow(self, *names: str) -> None:
        """Refuse any setting that is not among ``names``."""
        unknown = [name for name in self._settings if name not in names]
        if unknown:
            raise self.fault(f"there is no setting '{unknown[0]}' here; there are: {', '.join(names) or 'none'}")

    def has(self, name: str) -> bool:
        """Whether the source string gives this setting."""
        return name in self._settings

    def endpoint(self, default_port: int) -> tuple[str, int]:
        """Read the place as ``HOST:PORT``. Either may be left out, and the default host is 127.0.0.1."""
        match = _HOST_AND_PORT.fullmatch(self.place)
        if match:
            host = match[1] or match[2] or "127.0.0.1"
            port = int(match[3] or default_port)
            if 0 < port < 1 << 16:
                return host, port
        raise self.fault(f"'{self.place}' is not HOST:PORT")

    def word(self, name: str, default: str = "") -> str:
        """Read a setting as text, exactly as it was written."""
        return self._settings.get(name, default)

    def choice(self, name: str, default: str, allowed: Collection[str]) -> str:
        """Read a setting that must be one of the lower-case words in ``allowed``. The user may write any case."""
        word = self.word(name, default).lower()
        if word not in allowed:
            raise self.fault(f"{name} must be one of {', '.join(allowed)}, got '{word}'")
        return word

    def switch(self, name: str, default: bool) -> bool:
        """Read a setting that is on (1, true, yes, on) or off (0, false, no, off)."""
        return _BOOLEANS[self.choice(name, "1" if default else "0", _BOOLEANS)]

    def number(self, name: str, default: float | None, low: float, high: float, meaning: str = "") -> float:
        """Read a setting as a number from ``low`` to ``high``, both included.

        With a ``default`` of None the setting is required, and ``meaning`` tells the user what to give.
        """
        if name not in self._settings:
            if default is None:
                raise self.fault(f"add {name}=..., {meaning}")
            return default
        text = self._settings[name]
        value = _parse_number(text)
        if not low <= value <= high:
            raise self.fault(f"{name} must be a number from {low:g} to {high:g}, got '{text}'")
        return value

    def integer(self, name: str, default: int | None, low: int, high: int, meaning: str = "") -> int:
        """Read a setting as a whole number. The parameters are those of ``number``."""
        value = self.number(name, default, low, high, meaning)
        if value != int(value):
            raise self.fault(f"{name} must be a whole number, got {value:g}")
        return int(value)

    def mask(self) -> int | None:
        """Read the setting ``mask``, which has a bit for each trigger line that is wired. None if it is not given."""
        return self.integer("mask", 0, 1, 0xFFFF) or None
