"""Loading a vendor's shared library, which is never part of this package."""

import ctypes
import sys
from collections.abc import Callable, Mapping, Sequence
from ctypes.util import find_library
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from drivers.core.errors import SourceError

Signatures = Mapping[str, tuple[Any, ...]]  # per function, the result's type and then the arguments' types


class LibraryError(SourceError):
    """A vendor's library is missing or is not the right one. ``cause`` is the message without its advice."""

    def __init__(self, cause: str, advice: str = "") -> None:
        super().__init__(f"{cause} {advice}".strip())
        self.cause = cause


@dataclass(frozen=True, kw_only=True)
class Library:
    """A vendor's shared library: what its file is called, and what to tell a user who lacks it."""

    title: str
    windows: Sequence[str] = ()  # file names and paths to try on Windows
    others: Sequence[str] = ()  # the same on other operating systems
    advice: str  # where to get it
    stdcall: bool = False  # its calling convention on Windows

    @property
    def names(self) -> Sequence[str]:
        """The file names and paths to try on this operating system."""
        return self.windows if sys.platform == "win32" else self.others

    def _candidates(self, path: str) -> list[str]:
        if path:
            return [str(Path(path).absolute())]
        if sys.platform == "win32":  # where the loader itself does not search PATH
            return [find_library(name) or name for name in self.names]
        return list(self.names)

    def load(self, path: str = "") -> Any:
        """Load the library from ``path``, or else from wherever the system keeps libraries."""
        loader: Callable[[str], Any] = getattr(ctypes, "WinDLL", ctypes.CDLL) if self.stdcall else ctypes.CDLL
        candidates = self._candidates(path)
        cause = "does not exist for this operating system"
        if candidates:
            cause = f"was not found as {' or '.join(candidates)}"
        for candidate in candidates:
            try:
                return loader(candidate)
            except OSError as error:
                if Path(candidate).is_absolute() and Path(candidate).exists():
                    bits = 8 * ctypes.sizeof(ctypes.c_void_p)
                    cause = f"is at '{candidate}' but does not load ({error}); this Python needs the {bits}-bit one"
        raise LibraryError(
            f"{self.title} {cause}.", f"{self.advice} Name its file with ?library=PATH if it is elsewhere."
        )

    def declare(self, handle: Any, signatures: Signatures, prefix: str = "") -> dict[str, Any]:
        """Look up the functions of a loaded library and set their types. Return them by name, without ``prefix``."""
        functions = {}
        for name, (result_type, *argument_types) in signatures.items():
            try:
                function = handle[prefix + name]
            except AttributeError:
                raise LibraryError(
                    f"The file loaded as {self.title} has no function {prefix}{name}, so it is another library "
                    "or another release.",
                    self.advice,
                ) from None
            function.restype = result_type
            function.argtypes = argument_types
            functions[name] = function
        return functions


def text_of(buffer: Any) -> str:
    """Decode the null-terminated text that a library wrote into a character buffer."""
    return bytes(buffer).partition(b"\0")[0].decode("latin-1").strip()
