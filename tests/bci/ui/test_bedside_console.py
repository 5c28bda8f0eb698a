"""What the console and the terminal show the people beside a patient, and how a session is stopped."""

import io
from dataclasses import replace

import pytest
from rich.console import Console

from bci.bedside.room.chart import verdict_of
from bci.ui.commands import AddNote, HearPrompt, Pause, StartStep, Stop
from bci.ui.console.messages import AnswerLine, Bedside, Chart, Notice, Prompt, RecordingFailed, Room, Setup, Status
from bci.ui.terminal import Terminal, caption_of
from tests.support.console.filling import settle

NOT_DETECTED = Chart(verdict=verdict_of({"verdict": "not detected", "p_value": 0.41}))
PROMPTS = (Prompt("Commands", "Squeeze."), Prompt("ask.yes", "Ja."))
SETUP = Setup(
    title="test",
    infos=(),
    buttons={"recheck": "Ask checks", "stop": "Stop"},
    recording="a.xdf",
    questions=(),
    room=Room(prompts=PROMPTS, warnings=("ask.stop is left in English.",)),
    asks_before_stopping=True,
)
AWAITING = Bedside(
    lacking=(),
    is_open=True,
    alpha=0.05,
    most_windows=30,
    question="Warm?",
    times_asked=1,
    curve=((1.0, 1.0),),
    is_opposite=False,
    answer="yes",
    status="awaiting check",
    remark="",
    validity="The checks hold for 2 more open questions, or 24 minutes.",
    answers=(AnswerLine("<b>Warm?", "yes", "awaiting check", "awaits its closing check"),),
    n_awaiting=1,
)
IDLE = Status(enabled=frozenset(["stop", "recheck", "hear", "ask"]), bedside=AWAITING, chart=NOT_DETECTED)


@pytest.fixture
def bedside(qt, console):
    console.handle(SETUP)
    console.handle(IDLE)
    settle(qt)
    return console


def in_view(widget):
    from PySide6.QtWidgets import QLabel

    return [label.text() for label in widget.findChildren(QLabel) if label.isVisible()]


@pytest.mark.slow
def test_the_verdict_stays_in_view_whatever_is_said_and_however_small_the_window(qt, bedside):
    for number in range(20):
        bedside.handle(Notice(f"Message {number}"))
    assert any("left in English" in text for text in in_view(bedside))
    for size in ((1600, 930), (853, 410)):
        bedside.resize(*size)
        settle(qt)
        assert "Command following: not detected (p = 0.410): no evidence of unawareness" in in_view(bedside)


@pytest.mark.slow
def test_a_small_window_shows_the_signals_until_questions_can_be_asked(qt, console):
    console.resize(1280, 650)
    console.handle(SETUP)
    assert console.board.tabs.tabText(console.board.tabs.currentIndex()) == "Signals"
    console.handle(IDLE)
    settle(qt)
    assert console.board.questions.isVisible() and console.board.answers.isVisible()


@pytest.mark.slow
def test_only_an_answer_that_stands_is_a_bare_yes(bedside):
    def shown(**changes):
        bedside.handle(replace(IDLE, bedside=replace(AWAITING, **changes)))
        return in_view(bedside.board.questions)

    assert "YES, not standing yet" in shown()
    assert bedside.board.answers.text.toPlainText() == "<b>Warm?\nYES awaits its closing check"
    assert "closing check is due for 1 answer" in bedside.board.questions.lock.text()
    assert "or 24 minutes" in bedside.board.questions.lock.text()
    assert "YES, does not stand" in shown(status="check failed")
    assert "YES" in shown(status="standing")
    assert "Check: right" in shown(status=None, known_answer="yes")
    assert "Check: wrong" in shown(status=None, known_answer="no")
    assert "To confirm the answer. The opposite question: Warm?" in shown(confirmation="The opposite question")


@pytest.mark.slow
def test_stop_its_key_and_closing_the_window_ask_first(bedside, sent):
    from PySide6.QtCore import Qt
    from PySide6.QtTest import QTest

    dialog = bedside.stop_dialog
    for request in (bedside.controls.buttons["stop"].click, lambda: QTest.keyClick(bedside, Qt.Key.Key_Escape)):
        request()
        assert dialog.isVisible() and "1 answer has had no closing check" in dialog.informativeText()
        QTest.keyClick(dialog, Qt.Key.Key_Return)
        assert not dialog.isVisible() and sent == []
    bedside.close()
    dialog.check.click()
    assert sent == [StartStep("recheck")] and bedside.isVisible()

    bedside.close()
    bedside.handle(replace(IDLE, bedside=replace(AWAITING, n_awaiting=0, answer=None)))  # the session goes on
    assert not dialog.check.isVisible() and "will be undecided" in dialog.informativeText()
    dialog.stop.click()
    assert sent[1:] == [Stop()]


@pytest.mark.slow
def test_escape_pauses_a_real_session_and_a_failed_one_stops_at_once(console, sent):
    from PySide6.QtCore import Qt
    from PySide6.QtTest import QTest

    console.handle(replace(SETUP, pauses_on_escape=True))
    QTest.keyClick(console, Qt.Key.Key_Escape)
    console.handle(RecordingFailed("The disk is full."))
    console.close()
    assert sent == [Pause(), Stop()]


@pytest.mark.slow
def test_prompts_and_a_typed_question_can_be_heard_between_steps(bedside, sent):
    prompts = bedside.board.verdict.prompts
    controls = bedside.board.questions.controls
    bedside.board.verdict.buttons["Hear prompts"].click()
    assert "ask.stop is left in English." in in_view(prompts)
    prompts.list.setCurrentRow(1)
    controls["question"].setText("Cold?")
    for status in (IDLE, replace(IDLE, enabled=frozenset(["stop"]))):
        bedside.handle(status)
        prompts.play.click()
        controls["Hear"].click()
    prompts.hide()
    assert sent == [HearPrompt(("Ja.",)), HearPrompt(("Cold?",))] and controls["question"].text() == "Cold?"


@pytest.mark.slow
def test_a_note_is_sent_once_and_stop_tells_of_one_that_is_not_saved(bedside, sent):
    notes = bedside.board.verdict.notes
    notes.fields["arousal"].setText("Eyes open")
    notes.fields["crs_r"].setText("9")
    bedside.close()
    assert "not saved" in bedside.stop_dialog.informativeText()
    bedside.stop_dialog.go_on.click()
    notes.save.click()
    notes.save.click()
    assert sent == [AddNote(arousal="Eyes open", crs_r="9")]
    bedside.handle(replace(IDLE, chart=replace(NOT_DETECTED, notes=("10:00 CRS-R: 9",))))
    assert notes.saved.toPlainText() == "10:00 CRS-R: 9"


@pytest.mark.slow
def test_the_history_is_opened_from_the_console(bedside, tmp_path, monkeypatch):
    opened = []
    monkeypatch.setattr("bci.ui.console.bedside.verdict_bar.QDesktopServices.openUrl", opened.append)
    (tmp_path / "history.html").touch()
    pages = {"Questions": str(tmp_path / "answers.html"), "History": str(tmp_path / "history.html")}
    bedside.handle(replace(IDLE, chart=replace(NOT_DETECTED, pages=pages)))
    bar = bedside.board.verdict
    bar.buttons["Reports"].click()
    questions, history = bar.reports.actions()
    history.trigger()
    bar.reports.hide()
    assert not questions.isEnabled() and [url.fileName() for url in opened] == ["history.html"]
    assert "No browser could be started" in bedside.messages.toPlainText()


def test_the_terminal_keeps_the_verdict_the_checks_and_the_answers():
    output = io.StringIO()
    terminal = Terminal(Console(file=output))
    terminal.set_caption(caption_of(Status(chart=NOT_DETECTED)))
    terminal.set_caption(caption_of(IDLE))
    text = output.getvalue()
    assert text.count("no evidence of unawareness") == 1
    assert "closing check is due" in text and "Warm?  YES (awaits its closing check)" in text
