"""The whole console, off screen: that its text fits, and what it says of the channels."""

import pytest

from bci.sensors.decoder_use import DecoderUse
from bci.ui.commands import BorrowModel, KeyPress, SetParticipant, StartStep, Stop, ToggleChannel, UseEarlierDays
from bci.ui.console.messages import Person, RecordingFailed, Setup, Status
from tests.support.console.filling import CAP_64, LONG_PATH, crowd, decision, humming_streams, settle, show_signals

SCREENS = [(1920, 1080), (1600, 1000), (1366, 768), (1280, 720)]
BARS = 70  # the height of a title bar and a task bar
# Scaling gives a window fewer of the pixels that Qt lays out in.
WINDOWS = [(int(width / scale), int(height / scale) - BARS) for width, height in SCREENS for scale in (1, 1.25, 1.5)]


def test_clipped_and_covered_labels_are_found(qt):
    from PySide6.QtWidgets import QLabel, QWidget

    from tests.support.console.clipping import clipped

    parent = QWidget()
    parent.resize(300, 100)
    QLabel("A text that is too long", parent).setGeometry(0, 0, 40, 20)
    QLabel("Over", parent).setGeometry(30, 0, 80, 20)
    QLabel("Out", parent).setGeometry(250, 50, 80, 20)
    parent.show()
    too_long, outside, covered = clipped(parent)
    parent.hide()
    assert "needs" in too_long and "sticks out" in outside and "overlaps" in covered


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["session", "assessment", "bedside", "monitor", "viewer"])
def test_no_text_is_clipped_on_any_usual_screen(qt, console, kind):
    from tests.support.console.clipping import clipped

    console.setUpdatesEnabled(False)  # the layouts need no painting, which is slow
    crowd(console, kind)
    for size in WINDOWS:
        console.resize(*size)
        settle(qt)
        assert console.size().toTuple() == size
        tabs = console.board.tabs
        for tab in range(tabs.count() if tabs else 1):
            if tabs:
                tabs.setCurrentIndex(tab)
                settle(qt)
            assert clipped(console) == [], (size, tab)
            assert console.board.summary.isVisible()


@pytest.mark.slow
def test_no_text_is_clipped_in_the_bedsides_own_windows(qt, console):
    from tests.support.console.clipping import clipped

    crowd(console, "bedside")
    for window in (console.board.verdict.prompts, console.board.verdict.notes):
        window.show()
        settle(qt)
        faults = clipped(window)
        window.hide()
        assert faults == [] and window.height() < 650


def test_an_alarm_with_a_long_path_is_shown_whole(qt, console):
    from tests.support.console.clipping import clipped

    console.handle(Setup(title="test", infos=()))
    console.handle(RecordingFailed(f"Cannot write '{LONG_PATH}': no space left on device."))
    console.resize(1280, 650)
    settle(qt)
    assert clipped(console) == [] and console.banner.isVisible() and not console.banner.toolTip()


@pytest.fixture
def streams(console):
    """The signals of a session whose console is set up: a humming cap on which C3 and Fp1 are flat, and fNIRS."""
    eeg, fnirs = humming_streams()
    eeg.samples[:, [CAP_64.index("C3"), CAP_64.index("Fp1")]] = 0
    console.handle(Setup(title="test", infos=(eeg.info, fnirs.info), classes=("left", "right"), recording="a.xdf"))
    return eeg, fnirs


def summary(console):
    return console.board.summary.lines.toPlainText()


def test_only_faults_that_matter_count_against_the_cap(console, streams):
    show_signals(console, streams)
    assert "Check: C3, Fp1 (flat).  EEG: 62 of 64 good." in summary(console)
    console.handle(Status(uses={0: DecoderUse(frozenset(CAP_64[:35]))}))
    assert "Check: C3 (flat).  EEG: 62 of 63 good." in summary(console)
    assert "Harmless: mains hum on 62 channels; not used by the decoder: Fp1 (flat)" in summary(console)


def test_the_map_and_the_decoder_never_differ_in_silence(console, streams):
    head = console.board.quality.heads[0]
    show_signals(console, streams, [decision(11.0, {"CZ": "noisy", "S1_D2": "dark", "X9": "absent", "Pz": "dropped"})])
    assert "Left out by the decoder: CZ (noisy); S1_D2 (dark); X9 (absent).  Dropped: Pz." in summary(console)
    assert "Faulty but still decoded: C3, Fp1 (flat).  EEG: 60 of 63 good." in summary(console)
    assert head.findings.grades["Cz"].verdict == "good" and head.findings.state("Cz") == "left out"
    assert console.board.traces[0].strip.dimmed.sum() == 2

    show_signals(console, streams)  # no decision, so no news
    assert "CZ (noisy)" in summary(console)
    show_signals(console, streams, [decision(12.0, {"C3": "flat"})])
    assert "Left out by the decoder: C3 (flat).  Faulty but still decoded: Fp1 (flat)." in summary(console)
    assert head.findings.state("Cz") == "good"


def test_a_channel_is_dropped_on_the_map_and_taken_back_in_the_list(qt, console, streams, sent):
    from PySide6.QtCore import QPoint, Qt
    from PySide6.QtTest import QTest

    settle(qt)
    quality = console.board.quality
    x, y = quality.heads[0].pixels()[CAP_64.index("F3")]
    QTest.mouseClick(quality.heads[0], Qt.MouseButton.LeftButton, pos=QPoint(round(x), round(y)))
    assert sent == [ToggleChannel("F3")]
    console.handle(Status(excluded=("F3",)))
    assert "Dropped: F3." in summary(console)

    console.resize(900, 450)  # where the list is behind a tab
    console.board.summary.button.click()
    settle(qt)
    row = quality.list.item(CAP_64.index("F3"))
    assert quality.list.isVisible() and row.checkState() == Qt.CheckState.Unchecked
    tick = quality.list.visualItemRect(row).topLeft() + QPoint(8, 8)
    QTest.mouseClick(quality.list.viewport(), Qt.MouseButton.LeftButton, pos=tick)
    assert sent == [ToggleChannel("F3")] * 2
    console.handle(Status())
    assert row.checkState() == Qt.CheckState.Checked and "Dropped" not in summary(console)


@pytest.fixture
def strip(qt, console):
    """The strip of a session that has no code yet, and has not begun."""
    buttons = {"calibrate": "Calibrate"}
    known = ("P01", "P10")
    console.handle(Setup(title="test", infos=(), buttons=buttons, recording="a.xdf", has_strip=True, known_codes=known))
    console.handle(Status(enabled=frozenset(buttons), person=Person(is_fixed=False, can_choose=True), model="None"))
    console.activateWindow()
    settle(qt)
    return console.board.strip


def press(console, *keys):
    """Type texts and press Qt's keys wherever the keyboard is: in an open list, a field or the window."""
    from PySide6.QtTest import QTest
    from PySide6.QtWidgets import QApplication

    for key in keys:
        for stroke in key if isinstance(key, str) else [key]:
            QTest.keyClick(QApplication.activePopupWidget() or console.focusWidget() or console, stroke)


def test_typing_a_code_neither_triggers_nor_swallows_the_windows_keys(console, strip, sent):
    from PySide6.QtCore import Qt

    press(console, "j")
    strip.field.setFocus()
    press(console, "P7", Qt.Key.Key_Up, Qt.Key.Key_Escape)
    assert strip.field.text() == ""
    strip.field.setFocus()
    press(console, "P1")
    assert strip.remark.text().endswith("Known: P01, P10.")
    press(console, Qt.Key.Key_Return, "f", Qt.Key.Key_Escape)
    assert [getattr(command, "key", command) for command in sent] == ["j", SetParticipant("P1"), "f", Stop()]
    assert isinstance(sent[0], KeyPress)
    console.handle(Status(person=Person(code="P1", is_fixed=False, can_choose=True)))
    assert strip.remark.text() == "P1 is a new participant. Did you mean P01?"
    strip.known.click()
    press(console, Qt.Key.Key_Down, Qt.Key.Key_Return)
    assert sent[4:] == [SetParticipant("P01")]


def test_a_name_is_refused_and_a_typed_code_is_not_lost_by_a_button(console, strip, sent):
    from PySide6.QtCore import Qt

    strip.field.setFocus()
    press(console, "Jane")
    assert strip.remark.text().startswith("Is that a name?")
    press(console, " Doe", Qt.Key.Key_Return)
    assert sent == [] and strip.remark.text().startswith("Participant takes a code such as P01, never a name")
    console.controls.buttons["calibrate"].click()
    assert sent == [] and strip.field.text() == ""
    assert "is not used" in console.messages.toPlainText() and "Jane" not in console.messages.toPlainText()
    for code in ("PO1", "P02"):  # the first is too like P01 to give cues under at once
        strip.field.setFocus()
        strip.field.selectAll()
        press(console, code)
        console.controls.buttons["calibrate"].click()
    assert sent == [SetParticipant("PO1"), SetParticipant("P02"), StartStep("calibrate")]


def test_earlier_days_and_anothers_model_are_the_operators_choice(qt, console, strip, sent):
    assert not (strip.earlier.isVisible() or strip.borrow.isVisible())
    person = Person(
        code="P01", can_choose=True, earlier_days="2 days", uses_earlier_days=True, can_borrow=True, n_kept=12
    )
    console.handle(Status(person=person, model="Model: <b>bold"))
    assert strip.remark.text() == "Resumed: 12 trials are kept." and strip.earlier.text() == "Start from 2 days"
    assert strip.fixed_code.text() == "P01" and not strip.field.isVisible()
    strip.earlier.click()
    strip.borrow.click()
    assert sent == [UseEarlierDays(False), BorrowModel()]
    for height, label in ((410, strip.model_in_brief), (600, strip.model), (410, strip.model_in_brief)):
        console.resize(853, height)
        settle(qt)
        assert label.isVisible() and label.text() == "Model: <b>bold"


@pytest.mark.slow
def test_a_model_that_is_taken_out_of_use_leaves_no_verdict(console, streams):
    console.handle(Status(is_decoding=True))
    show_signals(console, streams, [decision(11.0, {"C3": "flat"})])
    console.handle(Status())
    show_signals(console, streams, [decision(11.5, {"C3": "flat"})])  # which was on its way
    assert console.board.probabilities.verdict.text() == "No decision yet" and "Left out" not in summary(console)
