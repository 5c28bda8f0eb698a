"""The participant's screen: a Qt window, or the terminal where no window can open."""

import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import TypeVar

from paradigms.runner import Screen

_T = TypeVar("_T")
_PROBE = "from PySide6.QtWidgets import QApplication; QApplication([])"


def window_obstacle() -> str | None:
    """Why no window can open, if none can. Qt aborts its whole process then, so another process tries."""
    displays = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform not in ("win32", "darwin") and not any(map(os.environ.get, displays)):
        return "there is no display"
    try:
        probe = subprocess.run([sys.executable, "-c", _PROBE], capture_output=True, timeout=30, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"Qt did not start: {error}"
    if probe.returncode == 0:
        return None
    lines = [line for line in probe.stderr.decode(errors="replace").splitlines() if line[:1].strip()]
    causes = [line for line in lines if not line.startswith("Traceback")]
    return f"Qt did not start: {causes[0] if causes else probe.returncode}"


def with_screen(work: Callable[[Screen], _T], stop: threading.Event) -> _T:
    """Run ``work`` with the best screen there is. Closing a window sets ``stop``."""
    if obstacle := window_obstacle():
        from bci.ui.terminal import TerminalScreen

        logging.getLogger("bci").info("Cues are shown in the terminal, because %s.", obstacle.rstrip("."))
        with TerminalScreen() as screen:
            return work(screen)
    from bci.ui.window import with_window

    return with_window(work, stop)
