"""Working the console with a real mouse and keyboard, while a command runs on a thread."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager


class Operator:
    """Reads the console through its probe file, and works it through the desktop."""

    def __init__(self, desktop, probe, future):
        self.desktop = desktop
        self._probe = probe
        self._future = future

    @property
    def state(self):
        return json.loads(self._probe.read_text()) if self._probe.exists() else None

    def until(self, condition, patience=60):
        deadline = time.monotonic() + patience
        while not ((state := self.state) and condition(state)):
            if self._future.done():
                raise AssertionError(f"it ended with {self._future.result()}")
            assert time.monotonic() < deadline, state and [state[key] for key in ("activity", "messages")]
            time.sleep(0.02)
        return state

    def sees(self, words, where="messages"):
        return self.until(lambda state: words in state[where])

    def click(self, name):
        """Click a control once it has stood still for a moment, since the window manager moves a new window."""
        before, now = {"at": 0, "places": {}}, None
        while now is None or now["places"][name] != before["places"].get(name):
            before = now or before
            now = self.until(lambda state, after=before["at"] + 0.15: name in state["places"] and state["at"] > after)
        self.desktop.do("mousemove", *now["places"][name], "click", 1)

    def stop(self):
        """Press Stop, and confirm it."""
        self.click("Stop")
        self.click("Yes")

    def close_window(self, title):
        """Close a window as the window manager's button does."""
        window = self.desktop.do("search", "--onlyvisible", "--name", title).split()[0]
        self.desktop.do("windowactivate", "--sync", window, "key", "alt+F4")

    def result(self):
        return self._future.result(90)


@contextmanager
def operating(desktop, folder, monkeypatch, function, *arguments, **options):
    for name, value in (desktop.environment | {"CONSOLE_PROBE": str(folder / "probe.json")}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("bci.ui.console.link.MODULE", "tests.support.console_probe")
    monkeypatch.setenv("CONSOLE_FRAME_MS", "100")  # several desktops share the processor
    (folder / "probe.json").unlink(missing_ok=True)
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        try:
            yield Operator(desktop, folder / "probe.json", pool.submit(function, *arguments, stop=stop, **options))
        finally:
            stop.set()
