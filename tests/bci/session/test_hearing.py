"""A session's prompts: their record, the windows that begin after them, and hearing them beforehand."""

import threading
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

import bci
from bci.bedside.settings import bedside_study
from bci.common import no_progress
from bci.config.study import Study
from bci.recordings.log import log_events
from bci.session.builder import Mode, Session
from bci.session.filing.files import new_files
from bci.session.hearing.adjustments import fit_windows_to_prompts
from bci.session.hearing.beforehand import play_beforehand, routine_prompts
from bci.session.stimuli.estimates import Estimates
from bci.ui.sound.rendering import SoundSettings
from decoders.model_file import load_model
from drivers.files import read_recording
from paradigms import Sound, Speech
from tests.support.cueing import Steady, recorded_markers

LONG = "Imagine squeezing your right hand"  # 2.41 s


def session(hand="Squeeze.", *, seconds=10, trials=2, beside=(), **decoder):
    """Two commands with the windows of the first bedside files. A word that ends in .wav is played for both."""
    prompt = {"type": "sound", "file": "{word}"} if hand.endswith(".wav") else {"type": "speech", "text": "{word}"}
    relax = "relax.wav" if hand.endswith(".wav") else "Relax."
    return {
        "decoder": {"classes": ["hand", "relax"], "window": [1.5, 6.5], "fnirs_window": [5, 13]} | decoder,
        "ask": {},
        "routines": {
            "command": {"seconds": seconds, "marker": "{task}", "components": [prompt, *beside]},
            "pause": {"seconds": 1, "marker": "stop", "components": [{"type": "speech", "text": "Stop."}]},
        },
        "loops": [
            {
                "name": "commands",
                "routines": ["command", "pause"],
                "conditions": [{"task": "hand", "word": hand}, {"task": "relax", "word": relax}],
                "trials": trials,
            }
        ],
    }


def with_files(folder, **keywords):
    """A session whose commands are files: a soft one of 2.4 s, and a loud one of 0.5 s with silence after it."""
    wave = np.sin(2 * np.pi * 500 * np.arange(19_200) / 8000).astype("f4")
    wavfile.write(folder / "hand.wav", 8000, 0.02 * wave)
    wavfile.write(folder / "relax.wav", 8000, np.r_[0.8 * wave[:4000], np.zeros(24_000, "f4")])
    return session("hand.wav", **keywords) | {"folder": str(folder)}


def fitted(study, *, is_matched=True):
    fit_windows_to_prompts(study, Estimates(SoundSettings(None, 0.5, 90, None, is_matched)).__getitem__)
    return study


def played(recording):
    return log_events(read_recording(recording), "played")


@pytest.mark.parametrize(
    ("settings", "window", "n_notes"),
    [
        (session(), (2.7, 7.7), 1),
        (session(window=[3, 7]), (3, 7), 0),
        (session(LONG), (4.5, 9.5), 1),
        (session(LONG, seconds=7), (4.5, 7), 1),
        (session(LONG, seconds=5, window=[1.5, 5]), (3, 5), 2),
        (session(seconds=1.6, window=[1, 1.6]), (1, 1.6), 1),
        (session(LONG, seconds=3.5, window=[1, 3.5]), (2.5, 3.5), 2),
        (session(seconds=3, window=[1.5, 3]), (1.5, 3), 1),
        (session(window=[3, 7], beside=[{"type": "speech", "text": LONG * 3}]), (3, 7), 0),
        (session(window=[3, 7], beside=[{"type": "speech", "text": "{word}", "start": 2}]), (4.7, 8.7), 1),
    ],
)
def test_the_eeg_window_begins_after_the_longest_command_as_far_as_the_task_allows(settings, window, n_notes):
    study = fitted(Study(settings))
    assert study.decoding.window == study.branch_plans[0].window == window
    assert Study(tomllib.loads(study.as_toml())).decoding == study.decoding
    assert study.decoding.fnirs_window == (5, 13)
    assert len(study.notes) == n_notes


def test_the_words_of_a_question_and_the_window_of_fnirs_count_too():
    words = bedside_study(session() | {"ask": {"no": LONG, "seconds": 8}}, "yes", 0)
    assert fitted(words).decoding.window == (4.5, 8)
    blood = fitted(Study(session(LONG * 2, modality="fnirs"))).decoding
    assert (blood.window, blood.fnirs_window) == ((1.5, 6.5), (5.3, 13))


def test_a_command_that_leaves_no_window_is_refused_before_there_is_a_file(tmp_path):
    with pytest.raises(bci.InputError, match=rf"'{LONG}'.*has to end by 3 s"):
        bci.ask(session(LONG, seconds=3, window=[1, 3]), simulate="yes", headless=True, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_files_are_measured_and_unequal_loudness_is_named(tmp_path):
    study = fitted(Study(with_files(tmp_path)), is_matched=False)
    assert study.decoding.window == (4.4, 9.4)
    assert "'hand.wav' is 32 dB softer than 'relax.wav'" in study.notes[-1]
    assert len(fitted(Study(with_files(tmp_path))).notes) == 1


def test_a_silent_command_is_named(tmp_path):
    settings = with_files(tmp_path)
    wavfile.write(tmp_path / "relax.wav", 8000, np.zeros(8000, "f4"))
    assert "'relax.wav' is silent" in fitted(Study(settings)).notes[-1]


@pytest.mark.slow
def test_each_prompt_is_logged_and_the_model_is_trained_after_them_without_a_speech_engine(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    settings = with_files(tmp_path, seconds=6, trials=12, window=[1, 2.5], modality="eeg")
    result = bci.run(settings, simulate=True, headless=True, out=tmp_path, seed=0)
    events = played(result["recording"])
    assert {(one["wording"], one["seconds"], one["loudness_db"], one["is_estimate"]) for one in events} == {
        ("hand.wav", 2.4, -26.0, False),
        ("relax.wav", 0.5, -26.0, False),
        ("Stop.", 0.45, -26.0, True),
    }
    onsets = [time for _, time in recorded_markers(result["recording"])[:-1]]
    assert [one["onset"] for one in events] == pytest.approx(onsets)
    assert load_model(Path(result["model"])).branches[0].window == pytest.approx((4.4, 5.9), abs=0.07)


@pytest.mark.slow
def test_other_sessions_keep_their_windows_and_their_loudness(tmp_path):
    settings = with_files(tmp_path, seconds=4, window=[1, 3])
    del settings["ask"]
    result = bci.run(settings, simulate=True, headless=True, out=tmp_path)
    assert Study(result["settings"]).decoding.window == (1, 3)
    assert {one["wording"]: one["loudness_db"] for one in played(result["recording"])}["hand.wav"] == -43.0


@pytest.mark.slow
def test_a_session_whose_window_was_moved_can_be_resumed_with_its_own_file(tmp_path):
    stop = threading.Event()
    settings = session(seconds=4, trials=4, window=[1, 2], modality="eeg")

    def stop_at_the_second(task, done, total):
        if done == 2:
            stop.set()

    first = bci.run(settings, simulate=True, headless=True, out=tmp_path, stop=stop, progress=stop_at_the_second)
    assert first["resume"]
    assert len(bci.run(settings, resume=first["folder"], simulate=True, headless=True)["recordings"]) == 2


@pytest.mark.slow
def test_a_prompt_is_heard_beforehand_without_a_marker_and_a_bad_file_spoils_nothing(sound_card, espeak, tmp_path):
    study = Study(with_files(tmp_path) | {"signals": {"sources": Steady()}})
    study.cues = {}  # the stand-in device has nothing to decode
    prompts = routine_prompts(study)
    assert prompts.keys() == {"hand.wav", "relax.wav", "Stop."}
    (tmp_path / "bad.wav").write_text("no sound")
    files = new_files(tmp_path, "s", in_new_folder=True)
    with Session(
        study, files, Mode(view="terminal", simulate=False, virtual=False), None, no_progress
    ).running() as run:
        with pytest.raises(bci.InputError, match="cannot be read as sound"):
            play_beforehand(run.parts, Sound(file=str(tmp_path / "bad.wav")))
        play_beforehand(run.parts, prompts["relax.wav"])
        play_beforehand(run.parts, Speech(text="Warm?"))
    assert [(one["wording"], one["is_estimate"]) for one in played(files.recording)] == [
        ("relax.wav", False),
        ("Warm?", False),
    ]
    assert not recorded_markers(files.recording)
    samples = np.fromfile(sound_card, np.float32)[2:]
    assert 0 < np.abs(samples).max() < 0.6  # the file's own peak is 0.8
