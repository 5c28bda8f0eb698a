"""The console in the tests' own process, filled as a session would fill it."""

from dataclasses import replace

import numpy as np

from bci.assessment.statements import EYES, FIRST_SECOND, HEARING, MUSCLE, qualification
from bci.bedside.room.chart import verdict_of
from bci.engine.decision import Decision
from bci.ui.console.messages import (
    AnswerLine,
    Batch,
    Bedside,
    Chart,
    Health,
    Notice,
    Person,
    Prompt,
    Room,
    Setup,
    Status,
)
from paradigms.yes_no.questions import YesNo
from tests.support.builders import copied, eeg_stream, marker_stream, simulate

CAP_64 = [
    *(f"{row}{column}" for row in ("F", "FC", "C", "CP", "P") for column in "531z246"),
    *("Fp1", "Fpz", "Fp2", "AF7", "AF3", "AFz", "AF4", "AF8", "F7", "F8", "FT7", "FT8", "T7", "T8", "T9", "T10"),
    *("TP7", "TP8", "P7", "P8", "PO7", "PO3", "POz", "PO4", "PO8", "O1", "Oz", "O2", "Iz"),
]
CLASSES = ("imagine-playing-tennis", "walk-through-the-house")
LONG_PATH = "C:\\Users\\" + "a_folder_with_a_long_name\\" * 7 + "recording.xdf"
LONG_QUESTION = "Do you feel any pain in your left leg when the nurses turn you over in the morning? " * 3
LONG_CODE = "WARD-7_" + "M" * 25
LONG_MODEL_LINE = (
    f"Model: borrowed from {LONG_CODE}, 1200 trials on 12 days, 100% correct when held out (chance 50%), learns from "
    "each cue, from the ready-made prior. File: imagery-with-continuous-feedback-20261223-101500/decoder.model"
)
_STEPS = {"check": "Check signals", "calibrate": "Calibrate", "train": "Train", "feedback": "Feedback"}
_BEDSIDE_STEPS = {"check": "Check signals", "calibrate": "Give commands", "train": "Assess and train"}
_BEDSIDE_STEPS["recheck"] = "Ask checks"


def settle(qt):
    """Let the layouts follow each other, since a label's height depends on the width that it was given."""
    for _ in range(6):
        qt.processEvents()


def decision(time, left_out=None, flags=(), classes=("left", "right")):
    """A decision of both branches for the first class."""
    probabilities = dict(zip(classes, (0.7, 0.3), strict=True))
    return Decision(
        time=time,
        label=classes[0],
        probabilities=probabilities,
        modalities={"eeg": probabilities, "fnirs": probabilities},
        flags=flags,
        trial=0,
        onset=0.0,
        cue=classes[0],
        final=False,
        seen={},
        cause="hop",
        left_out=left_out or {},
    )


def humming_streams():
    """12 s of 64 channels with 40 µV of mains hum, and fNIRS."""
    rng = np.random.default_rng(0)
    times = np.arange(12 * 256) / 256
    samples = rng.normal(0, 20, (len(times), 1)) + rng.normal(0, 8, (len(times), 64))
    samples += 57 * np.sin(2 * np.pi * 60 * times)[:, None]
    eeg = eeg_stream(samples.astype(np.float32), 256.0, CAP_64, "EE225-000000-000625-on-DESKTOP-4F2K9QZ")
    fnirs = copied(simulate(1)[1:2])[0]
    return eeg, replace(fnirs, samples=fnirs.samples[:120], timestamps=np.arange(120) / 10)


def show_signals(console, streams, decisions=(), alarm=""):
    """Give the console these streams from their start, and draw until it has graded them."""
    console.handle(
        Batch(
            now=12.0,
            elapsed=4000.0,
            speed=0.0,
            blocks={index: (stream.samples, stream.timestamps) for index, stream in enumerate(streams)},
            decisions=list(decisions),
            latencies=[0.0123, 0.1456],
            health={0: Health(False, 123456), 1: Health(False, 0)},
            alarm=alarm,
            is_fresh=True,
        )
    )
    for _ in range(32):
        console.board.draw_frame()


def crowd(console, kind):
    """Fill the console of a "session", "assessment", "bedside", "monitor" or "viewer" with long texts and faults."""
    eeg, fnirs = humming_streams()
    eeg.samples[:, 3:15] = 0
    eeg.samples[:, 20:26] *= 30
    streams = [eeg, fnirs, marker_stream([CLASSES[0], "a marker with a name that is far too long"], [5.0, 11.9])]
    setup = Setup(title=kind, infos=tuple(stream.info for stream in streams), classes=CLASSES, cues=CLASSES)
    status = Status(activity="Paused. Imagery with continuous feedback: trial 100 of 120", progress=0.5)
    if kind in ("session", "bedside", "assessment"):
        buttons = (_STEPS if kind == "session" else _BEDSIDE_STEPS) | {"pause": "Pause", "stop": "Stop"}
        if kind == "session":
            buttons["cancel"] = "End early"
        setup = replace(setup, buttons=buttons, recording=LONG_PATH, is_simulated=True, background="#000000")
        status = replace(status, is_paused=True, excluded=("Cz", "S1_D1"), hits=(True, False, True) * 40)
        setup = replace(setup, has_strip=True, known_codes=("P01", LONG_CODE))
        person = Person(
            code=LONG_CODE,
            is_fixed=kind == "bedside",
            earlier_days="12 earlier sessions (1200 trials)",
            can_borrow=kind == "session",
            n_kept=100,
        )
        status = replace(status, person=person, model=LONG_MODEL_LINE)
    elif kind == "monitor":
        setup = replace(setup, buttons={"check": "Check signals", "stop": "Close"}, classes=())
    else:
        setup = replace(setup, buttons={"pause": "Pause", "stop": "Close"}, duration=7200.0, has_strip=True)
        status = replace(status, person=Person(code=LONG_CODE), model=LONG_MODEL_LINE)
    if kind == "bedside":
        setup = replace(setup, questions=(YesNo(question=LONG_QUESTION),))
        failed = AnswerLine(LONG_QUESTION, "yes", "check failed", "does not stand: the check after it failed")
        bedside = Bedside(
            lacking=("a right answer to a known-yes question", "a right answer to a known-no question"),
            is_open=False,
            alpha=0.01,
            most_windows=40,
            question=LONG_QUESTION,
            times_asked=3,
            curve=((1.0, 1.0), (3.0, 0.4), (9.0, 0.1)),
            is_opposite=True,
            answer="yes",
            status="awaiting check",
            remark="The opposite question confirmed it. It does not stand until a closing check is passed.",
            validity="The checks have expired: they were good for 3 open questions.",
            answers=(failed,) * 9,
            n_awaiting=3,
        )
        status = replace(status, bedside=bedside)
    if kind in ("bedside", "assessment"):
        reasons = [qualification(kind, "A reason. " * 15) for kind in (HEARING, FIRST_SECOND, MUSCLE, EYES)]
        verdict = verdict_of({"verdict": "detected", "p_value": 0.003, "qualifications": reasons})
        setup = replace(setup, room=Room(prompts=(Prompt("Commands", LONG_QUESTION),), warnings=(LONG_QUESTION,) * 3))
        status = replace(status, chart=Chart(verdict=verdict))
    console.handle(setup)
    console.handle(status)
    console.handle(Notice("Most pairs have a scalp coupling under 0.5, so none is left out for that. " * 4, True))
    left_out = dict.fromkeys(CAP_64[3:13], "flat") | {"C3": "noisy", "S1_D2": "dark"}
    flags = ("eeg:bad-channels", "fnirs:bad-pairs", "decision:old")
    decisions = [decision(time, left_out, flags, CLASSES) for time in (10.0, 11.0)]
    show_signals(console, streams, decisions if kind != "monitor" else ())
