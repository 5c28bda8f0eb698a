"""A virtual X desktop with a window manager, for the benchmarks and tests of real windows. Linux only."""

import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

PROGRAMS = ("Xvfb", "openbox", "xdotool")


class Desktop:
    """A running virtual desktop: the environment variables that lead to it, and its pixels as they change."""

    def __init__(self, display: str, folder: Path, size: tuple[int, int]) -> None:
        self.environment = {"DISPLAY": display, "QT_QPA_PLATFORM": "xcb"}
        memory = np.memmap(folder / "Xvfb_screen0", np.uint8, "r")
        width, height = size
        bgra = memory[-4 * width * height :].reshape(height, width, 4)
        self.pixels = bgra[:, :, 2::-1]  # a view, as RGB

    def do(self, *arguments: object) -> str:
        """Move the mouse, click or type, with xdotool's words."""
        command = ["xdotool", *map(str, arguments)]
        return subprocess.run(command, env=os.environ | self.environment, capture_output=True, text=True).stdout


def _end(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    process.wait()


@contextmanager
def virtual_desktop(folder: Path, size: tuple[int, int]) -> Iterator[Desktop]:
    """Run Xvfb and openbox for as long as the block lasts. ``size`` is the width and height in pixels."""
    with ExitStack() as stack:
        command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset", "-fbdir", str(folder)]
        server = subprocess.Popen(
            [*command, "-screen", "0", f"{size[0]}x{size[1]}x24"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        stack.enter_context(server)
        stack.callback(_end, server)
        assert server.stdout
        desktop = Desktop(f":{int(server.stdout.readline())}", folder, size)
        quiet = subprocess.DEVNULL
        manager = subprocess.Popen(["openbox"], env=os.environ | desktop.environment, stdout=quiet, stderr=quiet)
        stack.callback(_end, manager)
        deadline = time.monotonic() + 20
        while not desktop.do("get_num_desktops") and time.monotonic() < deadline:
            time.sleep(0.05)
        yield desktop
