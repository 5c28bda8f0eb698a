"""The code of a running session's participant."""

from collections.abc import Callable
from pathlib import Path

from bci.errors import InputError
from bci.recordings.participants import checked_code
from bci.recordings.session_folder import as_filed, codes_under


class ParticipantCode:
    """Whose a session is. The code can be given or corrected until a cue has been given under one.

    Each of ``checks`` may refuse a new code with ``InputError``, and ``listeners`` are called once it is in force.
    ``may_borrow`` is whether the session may use another person's model.
    """

    def __init__(self, out: Path, text: str | None, *, may_borrow: bool = False) -> None:
        self._out = out
        self.code = None if text is None else self._as_filed(text)
        self.may_borrow = may_borrow
        self.is_fixed = False
        self.checks: list[Callable[[str | None], object]] = []
        self.listeners: list[Callable[[], None]] = []

    def _as_filed(self, text: str) -> str:
        code = as_filed(self._out, checked_code(text))
        if (self._out / code).is_file():
            raise InputError(f"'{self._out / code}' is a file, so {code} can have no folder there. Move that file.")
        return code

    def known_codes(self) -> list[str]:
        """The codes of the people who have sessions beside this one."""
        return codes_under(self._out)

    def set(self, text: str) -> None:
        """Take a code as the operator has typed it, on the session's own thread. A blank one stands for none."""
        code = self._as_filed(text) if text.strip() else None
        if code == self.code:
            return
        if self.is_fixed:
            raise InputError(f"Cues have been given to {self.code}. For another person, start another session.")
        for check in self.checks:
            check(code)
        self.code = code
        for listener in self.listeners:
            listener()

    def note_cue(self) -> None:
        """Note that a cue is given, after which a code stays as it is."""
        self.is_fixed = self.code is not None
