"""The console, off screen."""

import os
from contextlib import ExitStack
from importlib import import_module

import pytest

from bci.ui import window_obstacle


@pytest.fixture(scope="module")
def qt():
    if obstacle := window_obstacle():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(obstacle)
    widgets = import_module("PySide6.QtWidgets")
    app = widgets.QApplication.instance() or widgets.QApplication([])
    app.setStyle("Fusion")
    app.setStyleSheet(import_module("bci.ui.console.theme").STYLE)
    yield app
    app.setStyleSheet("")


@pytest.fixture
def sent():
    return []


@pytest.fixture
def console(qt, sent, monkeypatch):
    from bci.ui.console import window

    monkeypatch.setattr(window, "_lower_priority", lambda: None)
    monkeypatch.setattr(window, "_FRAME_MS", 10**8)  # the tests draw the frames
    with ExitStack() as stack:
        console = window.Console(sent.append)
        stack.callback(console.hide)
        console.resize(1600, 930)
        console.show()
        yield console
