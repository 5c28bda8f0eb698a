import io
import os
import threading
from importlib import import_module

import pytest
from rich.console import Console

import bci
from bci.ui import window_obstacle
from bci.ui.terminal import TerminalScreen, bar_text, render
from drivers.clock import VirtualClock
from paradigms.timeline import Scene


@pytest.fixture(scope="module")
def qt():
    if obstacle := window_obstacle():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(obstacle)
    widgets = import_module("PySide6.QtWidgets")
    app = widgets.QApplication.instance() or widgets.QApplication([])
    yield import_module("bci.ui.window")
    app.closeAllWindows()


@pytest.mark.parametrize(
    ("lean", "lit"), [(-0.8, [True, False]), (0.8, [False, True]), (0.2, [False, False]), (None, [False, False])]
)
def test_the_bar_leans_to_the_decoded_side(qt, lean, lit):
    window = qt.CueWindow()
    window.scene = Scene(picture="left", bar=True, lean=lean)
    image = window.grab().toImage()
    assert [image.pixelColor(x, 480) == qt.BLUE for x in (300, 700)] == lit


@pytest.mark.parametrize(("picture", "lit"), [("left", [True, False]), ("right", [False, True])])
def test_the_arrow_points_to_the_cued_side(qt, picture, lit):
    window = qt.CueWindow()
    window.scene = Scene(picture=picture)
    image = window.grab().toImage()
    assert [image.pixelColor(x, 205) == qt.INK for x in (460, 540)] == lit


def test_escape_during_feedback_ends_the_demo_and_keeps_its_files(qt, tmp_path, monkeypatch):
    from PySide6.QtCore import Qt, QTimer
    from PySide6.QtTest import QTest
    from PySide6.QtWidgets import QApplication

    def press_when_there_is_feedback():
        for window in QApplication.topLevelWidgets():
            if window.isVisible() and window.scene.lean is not None:
                QTest.keyClick(window, Qt.Key.Key_Escape)

    monkeypatch.setattr("bci.jobs.demo.N_CALIBRATION", 12)
    monkeypatch.setattr(VirtualClock, "pace", lambda self: None)
    timer = QTimer(interval=1)
    timer.timeout.connect(press_when_there_is_feedback)
    timer.start()
    result = bci.demo(out=tmp_path, trials=300)
    timer.stop()
    assert result["n_trials"] < 300 and "stopped early" in result["notes"][-1]
    assert bci.replay(result["recording"], result["model"], verify=True)["n_mismatches"] == 0


def test_an_error_in_the_session_closes_the_window_and_is_raised(qt):
    with pytest.raises(ZeroDivisionError):
        qt.with_window(lambda screen: 1 / 0, threading.Event())


def test_where_qt_cannot_start_the_demo_runs_in_the_terminal(tmp_path, monkeypatch, cli):
    monkeypatch.setenv("QT_QPA_PLATFORM", "nonexistent")
    monkeypatch.setattr("bci.jobs.demo.N_CALIBRATION", 12)
    monkeypatch.setattr("bci.jobs.demo._FAREWELL_SECONDS", 0)
    monkeypatch.setattr(VirtualClock, "pace", lambda self: None)
    result = cli("demo", "--out", tmp_path, "--trials", 2, "--json")
    assert result.code == 0 and result.json["n_trials"] == 2
    for words in ("shown in the terminal", "Imagine your left hand", "Imagine your right hand", "|", "Finished"):
        assert words in result.err


def test_the_terminal_draws_the_cue_and_the_bar():
    assert bar_text(-0.5) == f"left {'.' * 10}{'#' * 10}|{'.' * 20} right"
    console = Console(file=io.StringIO(), force_terminal=True, width=80)
    scene = Scene(picture="right", text="[red]Imagine", status="[b]trial", bar=True, lean=1.0)
    with TerminalScreen(console) as screen:
        screen.show(scene)
        console.print(render(scene))
    assert all(words in console.file.getvalue() for words in (">>>>>", "[red]Imagine", "[b]trial", "|" + "#" * 20))
