"""What people see and hear: the participant's window, the sound, the operator's console and the terminal."""

import os
import subprocess
import sys

_START_QT = "from PySide6.QtWidgets import QApplication; QApplication([])"
_DISPLAY_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")


def has_display() -> bool:
    """Whether there seems to be a display, judged from the platform and the environment without starting Qt."""
    if sys.platform in ("win32", "darwin"):
        return True
    return any(os.environ.get(name) for name in _DISPLAY_VARIABLES)


def window_obstacle() -> str | None:
    """The reason why no window can open, or None if one can.

    Qt aborts its whole process when it cannot start, so it is tried in another process.
    """
    if not has_display():
        return "there is no display"
    try:
        probe = subprocess.run([sys.executable, "-c", _START_QT], capture_output=True, timeout=30, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"Qt did not start: {error}"
    if probe.returncode == 0:
        return None
    for line in probe.stderr.decode(errors="replace").splitlines():
        is_unindented = bool(line[:1].strip())
        if is_unindented and not line.startswith("Traceback"):
            return f"Qt did not start: {line}"
    return f"Qt did not start: {probe.returncode}"
