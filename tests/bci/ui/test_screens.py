"""What is drawn, checked pixel by pixel off screen."""

import io
import json
import os
import time
from collections import deque
from contextlib import closing
from importlib import import_module
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from rich.console import Console

import bci
from bci.sensors.channel_quality import Sites
from bci.ui import window_obstacle
from bci.ui.commands import AskQuestion
from bci.ui.terminal import Terminal, bar_text, render
from drivers.core.clock import VirtualClock
from paradigms import Arrow, Feedback, Fixation, Image, Square, Text
from paradigms.run.ports import FeedbackState, Scene
from paradigms.schema.components import COLOURS
from paradigms.yes_no.questions import YesNo
from tests.support.builders import eeg_stream, simulate
from tests.support.cueing import brisk, write_video

HANDS = ("right", "left")  # whatever their order, left is drawn on the left


@pytest.fixture(scope="module")
def qt():
    if obstacle := window_obstacle():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(obstacle)
    widgets = import_module("PySide6.QtWidgets")
    return widgets.QApplication.instance() or widgets.QApplication([])


def pixels(image):
    image = image.convertToFormat(image.Format.Format_RGBA8888)
    return np.array(image.constBits()).reshape(image.height(), -1, 4)[:, : image.width(), :3].astype(int)


def drawn(*parts, feedback=None, classes=HANDS):
    from PySide6.QtGui import QImage, QPainter

    from bci.ui.screen.painting import draw_scene
    from bci.ui.screen.pictures import Stills

    image, stills = QImage(900, 500, QImage.Format.Format_RGB32), Stills(500)
    scene = Scene(items=tuple((part, 0.0) for part in parts), classes=classes, feedback=feedback)
    with QPainter(image) as painter:
        draw_scene(painter, 900, 500, scene, "#000000", lambda part, file: stills[file])
    return pixels(image)


def where(picture, colour):
    rows, columns = np.nonzero(np.abs(picture - list(bytes.fromhex(COLOURS[colour][1:]))).max(axis=2) < 9)
    return columns, rows


def leaning(right, label="right"):
    return FeedbackState({"right": right, "left": 1 - right}, label, "left", False)


@pytest.mark.parametrize("style", ["bar", "cursor"])
def test_feedback_goes_to_the_decoded_side_and_an_abstention_nowhere(qt, style):
    reach = [where(drawn(Feedback(style=style), feedback=leaning(p)), "blue")[0].mean() - 450 for p in (0.1, 0.6, 0.9)]
    assert (
        reach[0] == pytest.approx(-reach[2], abs=3) and reach[2] == pytest.approx(4 * reach[1], abs=8) and reach[1] > 0
    )
    assert not len(where(drawn(Feedback(style=style), feedback=leaning(0.9, None)), "blue")[0])


def test_new_feedback_reaches_the_scene_that_is_on_and_the_one_that_waits(qt):
    from PySide6.QtGui import QImage, QPainter

    from bci.ui.screen.pictures import Stills
    from bci.ui.screen.presenter import Presenter

    image = QImage(900, 500, QImage.Format.Format_RGB32)
    swapped = []

    def draw(paint):
        with QPainter(image) as painter:
            paint(painter)

    def swap():
        swapped.append(pixels(image))
        return 0.0

    def next_frame():
        n_before = len(swapped)
        for _ in range(5000):
            qt.processEvents()
            if len(swapped) > n_before:
                break
            time.sleep(0.001)
        return swapped[n_before]

    surface = SimpleNamespace(
        width=image.width, height=image.height, isExposed=lambda: True, is_synced=False, draw=draw, swap=swap
    )
    presenter = Presenter(surface, 1 / 60, "#000000", None, Stills(500), lambda message: None)
    presenter.show(1, Scene(items=((Feedback(), 0.0),), classes=HANDS), 0.0)
    next_frame()
    presenter.show(2, Scene(items=((Feedback(), 1.0), (Fixation(), 0.0)), classes=HANDS), time.perf_counter() + 3600)
    presenter.update(leaning(0.9))
    assert (next_frame() == drawn(Feedback(), feedback=leaning(0.9))).all()
    presenter._scheduled[0].onset = 0.0
    presenter.refresh()
    assert (next_frame() == drawn(Feedback(), Fixation(), feedback=leaning(0.9))).all()


def test_with_three_classes_the_likeliest_has_the_highest_bar_and_the_cursor(qt):
    classes = ("centre", "right", "left")
    feedback = FeedbackState({"centre": 0.1, "right": 0.1, "left": 0.8}, "left", "left", False)
    for style in ("bar", "cursor"):
        assert where(drawn(Feedback(style=style), feedback=feedback, classes=classes), "blue")[0].mean() < 420


@pytest.mark.parametrize(
    ("direction", "axis", "sign"), [("left", 0, -1), ("right", 0, 1), ("up", 1, -1), ("down", 1, 1)]
)
def test_the_arrows_head_is_on_the_cued_side(qt, direction, axis, sign):
    along = where(drawn(Arrow(direction=direction)), "white")[axis]
    assert sign * (np.bincount(along).argmax() - (450, 250)[axis]) > 10


def test_things_are_placed_and_sized_by_the_screen(qt):
    for place, middle in (("left", 150), ("center", 450), ("right", 750)):
        columns, rows = where(drawn(Square(place=place, y=0.2, size=0.2, colour="green")), "green")
        assert (columns.mean(), rows.mean(), np.ptp(columns)) == pytest.approx((middle, 150, 100), abs=1)
    assert np.ptp(where(drawn(Fixation()), "white")[1]) == pytest.approx(60, abs=2)


def test_long_text_is_fitted_to_the_screen_and_markup_stays_text(qt):
    lit = drawn(Text(text="word " * 400, size=0.2)).any(axis=2)
    assert lit.mean() > 0.05 and not (lit[[0, -1]].any() or lit[:, [0, -1]].any())
    assert drawn(Text(text="<b></b>")).any()


def test_an_image_keeps_its_shape_and_a_video_its_frames_and_times(qt, tmp_path):
    from PySide6.QtGui import QImage

    from bci.ui.screen.pictures import Stills, frames

    image = QImage(80, 20, QImage.Format.Format_RGB32)
    image.fill(COLOURS["orange"])
    image.save(str(tmp_path / "é.png"))
    columns, rows = where(drawn(Image(file=str(tmp_path / "é.png"), size=0.2)), "orange")
    assert (np.ptp(columns), np.ptp(rows)) == pytest.approx((400, 100), abs=2)
    colours = [(200, 30, 30), (30, 200, 30), (30, 30, 200)]
    decoded = list(frames(str(write_video(tmp_path / "a.mp4", colours)), 24))
    assert [(round(time, 3), frame.width()) for time, frame in decoded] == [(0, 32), (0.1, 32), (0.2, 32)]
    np.testing.assert_allclose([pixels(frame)[12, 16] for _, frame in decoded], colours, atol=8)
    (tmp_path / "bad.png").write_bytes(b"no picture")
    with pytest.raises(bci.InputError, match=r"bad\.png"):
        Stills(100)[str(tmp_path / "bad.png")]


def test_a_spike_is_drawn_in_its_row_at_its_time_however_it_arrived(qt):
    from bci.ui.console.signals import Signal
    from bci.ui.console.traces import Traces

    stream = eeg_stream(np.zeros((1280, 4), np.float32))
    stream.samples[640:645, 2] = 60
    for size in (16, 1280):
        traces = Traces(Signal(Sites(stream.info)), deque(), "EEG")
        traces.resize(600, 400)
        traces.show()
        qt.processEvents()
        for first in range(0, 1280, size):
            chunk = slice(first, first + size)
            traces.strip.add(*traces.signal.take(stream.samples[chunk], stream.timestamps[chunk]))
            traces.strip.advance(chunk.stop / 128 + 2)
        lit = pixels(traces.strip._picture.toImage())[:, :, 0] > 70
        row = lit.shape[0] * (1 - traces.strip.margin) / 4
        second = round(lit.shape[0] - 2.5 * row)
        rows, columns = np.nonzero(lit[second + 3 : round(second + row) - 15])
        assert columns.mean() / lit.shape[1] == pytest.approx(0.305, abs=0.01) and len(set(rows)) > 0.35 * row
        assert lit[:, : round(0.79 * lit.shape[1])].any(axis=0).all() and not lit[:, round(0.81 * lit.shape[1]) :].any()
        traces.close()


@pytest.mark.parametrize("picks", [[1], [1, 0]])
def test_a_typed_question_inherits_nothing_from_one_that_was_picked(qt, picks):
    from PySide6.QtTest import QTest

    from bci.ui.console.bedside.questions import Questions

    sent = []
    panel = Questions([YesNo(question="Hot?", answer="yes", opposite="Cold?")], sent.append)
    for index in picks:
        panel.controls["pick"].setCurrentIndex(index)
        panel.controls["pick"].activated.emit(index)
    panel.controls["question"].selectAll()
    QTest.keyClicks(panel.controls["question"], "Pain?")
    panel.controls["Ask"].clicked.emit()
    assert sent == [AskQuestion("Pain?", answer=None, opposite=None)]


def test_the_head_map_has_the_nose_up_and_left_on_the_left():
    from bci.sensors.head_layout import places_of

    eeg, fnirs, _ = (stream.info for stream in simulate(1))
    x, y = {}, {}
    for sites in (Sites(eeg), Sites(fnirs)):
        for name, place in zip(sites.names, places_of(sites)[0], strict=True):
            x[name], y[name] = place
    assert x["T7"] < x["C3"] < -0.2 < x["Cz"] < 0.2 < x["C4"] and x["S1_D1"] < 0 < x["S3_D7"]
    assert y["Fp1"] > 0.7 and y["Oz"] < -0.7
    places, is_head = places_of(Sites(eeg_stream(np.zeros((1, 70))).info))
    assert not is_head and len(np.unique(places, axis=0)) == 70


# Machado, Oliveira and Fernandes (2009), at full severity, for linear RGB.
COLOUR_VISION = {
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


@pytest.mark.parametrize("vision", COLOUR_VISION)
def test_curves_that_share_a_plot_differ_for_every_kind_of_colour_vision(qt, vision):
    from bci.ui.console import theme

    def seen(colour):
        linear = (np.array(list(bytes.fromhex(colour[1:]))) / 255) ** 2.2
        return 255 * np.clip(COLOUR_VISION[vision] @ linear, 0, 1) ** (1 / 2.2)

    colours = (theme.BLUE, theme.ORANGE, theme.INK, theme.GREEN, theme.PANEL)
    assert min(np.linalg.norm(seen(one) - seen(other)) for one, other in combinations(colours, 2)) > 70


@pytest.mark.slow
def test_a_missing_display_or_monitor_is_said_before_there_is_a_folder(qt, tmp_path, monkeypatch):
    with pytest.raises(bci.InputError, match="there is no monitor 2. Connect it, or choose from: 1"):  # noqa: RUF043
        bci.run(brisk(screen={"monitor": 2}), simulate=True, out=tmp_path)
    monkeypatch.setenv("QT_QPA_PLATFORM", "nonexistent")
    with pytest.raises(bci.InputError, match=r"The console ended: .*nonexistent"):
        bci.run(brisk(), simulate=True, out=tmp_path)
    monkeypatch.setattr("bci.session.builder.has_display", lambda: False)
    with pytest.raises(bci.InputError, match="There is no display"):
        bci.run(brisk(), simulate=True, out=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_participants_window_fills_the_chosen_monitor(qt, tmp_path, monkeypatch):
    from bci.ui.process import Child
    from bci.ui.screen.messages import ScreenReady, ScreenSetup

    screens = [
        {"name": str(x), "x": x, "y": 0, "width": w, "height": 600} for x, w in ((0, 800), (800, 1000), (1800, 700))
    ]
    (tmp_path / "screens.json").write_text(json.dumps({"screens": screens}))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen:configfile=screens.json")
    places = []
    for monitor in (None, 2, "all"):
        with closing(Child("bci.ui.screen.window", "window", lambda message: None)) as window:
            window.send(ScreenSetup(monitor=monitor, vsync=False))
            places.append(window.await_reply(ScreenReady).place)
    assert places == [
        (1800, 0, 700, 600),
        (800, 0, 1000, 600),
        (0, 0, 2500, 600),
    ]


@pytest.mark.slow
def test_where_qt_cannot_start_the_demo_runs_in_the_terminal(tmp_path, monkeypatch, cli):
    monkeypatch.setenv("QT_QPA_PLATFORM", "nonexistent")
    monkeypatch.setattr("bci.api.demo.N_CALIBRATION", 12)
    monkeypatch.setattr(VirtualClock, "pace", lambda self: None)
    result = cli("demo", "--out", tmp_path, "--trials", 2, "--json")
    assert result.code == 0 and result.json["n_trials"] == 2
    for words in ("shown in the terminal", "Imagine your left hand", "Imagine your right hand", "|", "Finished: "):
        assert words in result.err


def test_the_terminal_draws_the_cue_and_the_bar():
    assert bar_text(HANDS, leaning(0.25)) == f"left {'.' * 10}{'#' * 10}|{'.' * 20} right"
    console = Console(file=io.StringIO(), force_terminal=True, width=80)
    parts = (Arrow(direction="right"), Text(text="[red]Imagine"), Feedback())
    scene = Scene(items=tuple((part, 0.0) for part in parts), classes=HANDS, feedback=leaning(1.0))
    with Terminal(console) as screen:
        screen.show(scene)
        console.print(render(scene, "[b]trial"))
    assert all(words in console.file.getvalue() for words in (">>>>>", "[red]Imagine", "[b]trial", "|" + "#" * 20))
