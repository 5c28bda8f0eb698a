"""Source strings: ``scheme://place?name=value&name=value``."""

import math
import re
from collections.abc import Collection

from drivers.core.errors import SourceError

_FORM = re.compile(r"(?s)([A-Za-z][\w.+-]*)(?::(?://)?([^?]*))?(?:\?(.*))?")
_HOST = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]{1,253}))?(?::([0-9]{1,5}))?/?")
_SWITCH = {**dict.fromkeys(("1", "true", "yes", "on"), True), **dict.fromkeys(("0", "false", "no", "off"), False)}


def scheme_of(text: str) -> str:
    match = _FORM.fullmatch(text.strip())
    return match[1].lower() if match else ""


class Address:
    """A comma may stand for the ``&``, which shells treat as special."""

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        if not (match := _FORM.fullmatch(self.text)):
            raise self.fault("It is not of the form scheme://place?name=value")
        self.scheme, self.place = match[1].lower(), match[2] or ""
        self.route = self.place.rstrip("/").lower()
        self._options: dict[str, str] = {}
        for item in filter(None, re.split(r"&|,(?=\s*\w+\s*=)", match[3] or "")):
            name, equals, value = (part.strip() for part in item.partition("="))
            if not (equals and value):
                raise self.fault(f"'{item}' is not NAME=VALUE")
            if self._options.setdefault(name.lower(), value) != value:
                raise self.fault(f"{name} is given twice")

    def fault(self, cause: str) -> SourceError:
        return SourceError(f"'{self.text}': {cause}. See 'bci devices'.")

    def allow(self, *names: str) -> None:
        if unknown := [name for name in self._options if name not in names]:
            raise self.fault(f"there is no setting '{unknown[0]}' here; there are: {', '.join(names) or 'none'}")

    def has(self, name: str) -> bool:
        return name in self._options

    def endpoint(self, default_port: int) -> tuple[str, int]:
        match = _HOST.fullmatch(self.place)
        if not match or not 0 < (port := int(match[3] or default_port)) < 1 << 16:
            raise self.fault(f"'{self.place}' is not HOST:PORT")
        return match[1] or match[2] or "127.0.0.1", port

    def word(self, name: str, default: str = "") -> str:
        return self._options.get(name, default)

    def choice(self, name: str, default: str, allowed: Collection[str]) -> str:
        if (word := self.word(name, default).lower()) not in allowed:
            raise self.fault(f"{name} must be one of {', '.join(allowed)}, got '{word}'")
        return word

    def switch(self, name: str, default: bool) -> bool:
        return _SWITCH[self.choice(name, str(int(default)), _SWITCH)]

    def number(self, name: str, default: float | None, low: float, high: float, meaning: str = "") -> float:
        """Without a ``default`` the setting is required, and ``meaning`` says what it is."""
        if name not in self._options:
            if default is None:
                raise self.fault(f"add {name}=..., {meaning}")
            return default
        text = self._options[name]
        try:
            value = float(int(text, 16) if text.lower().startswith("0x") else text.replace(",", "."))
        except (ValueError, OverflowError):
            value = math.nan
        if not low <= value <= high:
            raise self.fault(f"{name} must be a number from {low:g} to {high:g}, got '{text}'")
        return value

    def integer(self, name: str, default: int | None, low: int, high: int, meaning: str = "") -> int:
        if (value := self.number(name, default, low, high, meaning)) != int(value):
            raise self.fault(f"{name} must be a whole number, got {value:g}")
        return int(value)

    def mask(self) -> int | None:
        """The trigger lines that are wired, if the user says."""
        return self.integer("mask", 0, 1, 0xFFFF) or None
