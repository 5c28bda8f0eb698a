"""What people see and hear: the participant's window, the sound, the operator's console and the terminal."""

import os
import subprocess
import sys

_PROBE = "from PySide6.QtWidgets import QApplication; QApplication([])"


def has_display() -> bool:
    displays = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, displays))


def window_obstacle() -> str | None:
    """Why no window can open, if none can. Qt aborts its whole process then, so another process tries."""
    if not has_display():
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
