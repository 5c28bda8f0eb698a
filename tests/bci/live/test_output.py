"""Logging and printing that block hold nothing up."""

import io
import json
import logging
import os
import threading

import pytest

import bci
from bci.cli import printer
from bci.cli.printer import DecisionPrinter
from bci.live.output import spool
from bci.live.output.writer import BackgroundWriter
from tests.bci.live.test_hand_offs import decision

PATIENCE = 60  # seconds, so that a fault fails and does not hang


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    monkeypatch.setattr(spool, "PATIENCE", 0.5)
    monkeypatch.setattr(printer, "PATIENCE", 0.1)


class Blocking(logging.Handler):
    """A handler that shows nothing until it is ``released``."""

    def __init__(self):
        super().__init__()
        self.released = threading.Event()
        self.shown = threading.Event()

    def emit(self, record):
        self.released.wait(PATIENCE)
        self.shown.set()


@pytest.mark.parametrize("logger", ["bci", ""])
def test_a_blocked_logging_handler_holds_up_neither_decisions_nor_other_handlers(small, tmp_path, caplog, logger):
    handler = Blocking()
    caplog.set_level(logging.INFO, "bci")
    logging.getLogger(logger).addHandler(handler)
    try:
        result = bci.decode(small.path, f"file:{small.file}", speed=30, duration=9, record=tmp_path / "a.xdf")
        assert not handler.shown.is_set()
    finally:
        handler.released.set()
        logging.getLogger(logger).removeHandler(handler)
    assert result["n_decisions"] > 100 and "logging handler is blocked" in result["notes"][-1]
    assert caplog.messages[0].startswith("Decoding") and handler.shown.wait(PATIENCE)
    assert not logging.getLogger("bci").filters
    assert bci.replay(tmp_path / "a.xdf", small.path, verify=True)["n_mismatches"] == 0


class BlockedTerminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.entered = threading.Event()
        self.released = threading.Event()

    def write(self, text):
        self.entered.set()
        self.released.wait(PATIENCE)
        return super().write(text)


def test_a_blocked_terminal_gets_the_newest_text_later_and_is_told_of_the_rest(monkeypatch):
    monkeypatch.setattr(spool, "_MOST_WAITING", 3)
    terminal = BlockedTerminal()
    writer = BackgroundWriter(terminal)
    for number in range(10):
        writer.write(f"{number}\n")
        assert terminal.entered.wait(PATIENCE)
    assert writer.drain() == 4
    terminal.released.set()
    assert writer.spool.wait(PATIENCE)
    lines = terminal.getvalue().splitlines()
    assert lines[0] == "0" and "is missing" in lines[2] and lines[3:] == ["7", "8", "9"]


@pytest.mark.slow
def test_the_printer_gives_up_a_blocked_terminal_once_the_run_has_ended():
    terminal = BlockedTerminal()
    ended = threading.Event()
    ended.set()
    output = DecisionPrinter(terminal, threading.Event())
    output(decision(0))
    assert not output.await_reader(ended, lambda: True) and output.finish() == 1
    terminal.released.set()


@pytest.mark.skipif(os.name != "posix", reason="only POSIX tells how full a pipe is")
@pytest.mark.parametrize("latest", [False, True])
def test_a_current_decision_is_not_put_into_a_pipe_behind_unread_ones(monkeypatch, latest):
    monkeypatch.setattr(printer, "_PROMPT_SECONDS", 0.0)
    source, sink = os.pipe()
    with os.fdopen(source) as lines, os.fdopen(sink, "w") as out:
        output = DecisionPrinter(out, threading.Event(), latest=latest)
        output(decision(0))
        output(decision(1))
        waiter = threading.Thread(target=output.await_reader, args=(threading.Event(), lambda: latest), daemon=True)
        waiter.start()
        waiter.join(0.1)
        assert waiter.is_alive()
        assert [json.loads(lines.readline())["seen"]["eeg"] for _ in range(2)] == [0, 1]
        waiter.join(PATIENCE)
        assert not waiter.is_alive()
