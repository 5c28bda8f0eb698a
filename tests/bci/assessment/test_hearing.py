"""Hearing is not command following: the windows, the swapped words, and what is said where nothing can protect."""

import json
import wave
from dataclasses import replace

import numpy as np
import pytest
from tomli_w import dumps

import bci
from bci.assessment.heard import sounds_of
from bci.assessment.hearing import hearing_of
from bci.assessment.statements import unlocks_questions
from bci.reports.assessment import write_assessment
from bci.training.dataset import Dataset
from decoders.core.settings import Settings
from drivers.files import read_recording
from drivers.simulator.settings import Simulation
from tests.support import FIXTURES
from tests.support.builders import Page, columns, eeg_stream, marker_stream, rows, write_xdf
from tests.support.cueing import bedside
from tests.support.references.passive import CAP, assessed, commanded, course, kinds_of, with_fall
from tests.support.simulated import perform

N_TRIALS = 40
ONSETS = 3.0 + 11 * np.arange(N_TRIALS)
BLOCKS = np.arange(N_TRIALS) // 20
LABELS = np.concatenate([np.random.default_rng(block).permutation(20) % 2 for block in (0, 1)])
UNEQUAL = (("Keep opening and closing <b>", 2.4, -26), ("Relax.", 0.5, -26))
ALIKE = (("One.", 0.5, -26), ("Two.", 0.6, -25))


def noise(names=CAP[7:11], seed=0):
    samples = 10 * np.random.default_rng(seed).standard_normal((int(100 * (ONSETS[-1] + 12)), len(names)))
    return eeg_stream(samples, 100.0, names)


def passive(words, prompts=UNEQUAL, decay=2.0, gains=(1, 1)):
    """EEG whose rhythms fall by 30 % while a word lasts, and in each block by its gain."""
    eeg = noise()
    ends = ONSETS + np.array([prompts[word][1] for word in words])
    gain = np.where(eeg.timestamps < ONSETS[20], *gains)
    return with_fall(eeg, 0.3 * gain * course(eeg.timestamps, ONSETS, ends, decay))


def following(seconds=10, **where):
    eeg = noise()
    onsets = ONSETS[LABELS == 0]
    return with_fall(eeg, 0.4 * course(eeg.timestamps, onsets, onsets + seconds), **where)


def recorded(eeg, prompts=None, words=LABELS, task_seconds=10):
    sounds = prompts and [prompts[word] for word in words]
    return [commanded([eeg], ONSETS, LABELS, task_seconds, sounds, BLOCKS)]


@pytest.mark.parametrize(
    ("prompts", "task_seconds", "window", "safe_from"),
    [
        (ALIKE, 10, (2.6, 7.6), 2.6),
        (ALIKE, 6.5, (2.6, 6.5), 2.6),
        (UNEQUAL, 10, (4.4, 9.4), 6.3),
        ((("Loud.", 0.5, -20), ("Soft.", 0.5, -26)), 10, (2.5, 7.5), 4.5),
        ((("Long.", 5, -26), ("Short.", 4.9, -26)), 6.5, (5.5, 6.5), 5.5),
        ((("Long.", 5, -26), ("Short.", 1, -26)), 6.5, (5.5, 6.5), 9),
        ((("Beep.", 3, -26), ("Beep.", 3, -26)), 10, (1.5, 6.5), 0),
    ],
)
def test_the_window_moves_past_the_longest_command_and_stays_within_the_task(prompts, task_seconds, window, safe_from):
    settings = Settings(window=(1.5, 6.5), eeg_decoder="tangent")
    dataset = Dataset(recorded(noise(["C3", "C4"]), prompts, task_seconds=task_seconds), "hand,relax", settings)
    hearing = hearing_of(dataset, settings)
    assert (*hearing.window, hearing.safe_from) == pytest.approx((*window, safe_from))


@pytest.mark.slow
def test_a_passive_response_is_outside_every_window_and_the_report_prints_the_commands(tmp_path):
    result = assessed(recorded(passive(LABELS), UNEQUAL), (1.5, 6.5))
    assert result["verdict"] == "not detected"
    assert min(row["start"] for row in result["windows"]) == 4.4
    about = {"classes": ["hand", "relax"], "files": [], "simulated": False}
    write_assessment(tmp_path / "r.html", result | about)
    page = Page(tmp_path / "r.html")
    for words in ("Keep opening and closing <b>", "2.40 s", "0.50 s", "-26 dBFS", "from 4.4 to 9.4 s", "differ in"):
        assert words in page.text
    assert unlocks_questions(assessed(recorded(following(), UNEQUAL), (1.5, 6.5)))


@pytest.mark.slow
@pytest.mark.parametrize("window", [(0.5, 3.5), (1.5, 6.5)])
def test_without_a_log_only_a_response_that_lasts_is_unqualified(window):
    result = assessed(recorded(passive(LABELS)), window)
    assert (result["verdict"], kinds_of(result)[0]) == ("detected", "unknown prompts")
    assert result["qualifications"][0]["text"] in result["notes"]
    assert not unlocks_questions(result)
    lasting = assessed(recorded(following()), window)
    assert unlocks_questions(lasting)
    assert "does not tell how long" in lasting["notes"][0]


@pytest.mark.slow
def test_the_length_of_the_commands_can_be_given(tmp_path, cli):
    short_task = write_xdf(tmp_path / "a.xdf", recorded(following(4), task_seconds=4)[0].streams)
    shown = cli("assess", short_task, "--classes", "hand,relax", "--permutations", 100)
    assert "but a passive response to the cues is not ruled out" in shown.out
    assert "--prompt-seconds" in shown.out + shown.err
    assert unlocks_questions(bci.assess(short_task, "hand,relax", prompt_seconds=0, permutations=100))
    spoken = bci.assess(short_task, "hand,relax", prompt_seconds=2.4, permutations=100)
    assert (spoken["window"], kinds_of(spoken)[0]) == ([2.9, 4], "hearing")
    for seconds in (-1, float("nan"), 61):
        with pytest.raises(bci.InputError, match="must be from 0 to 60"):
            bci.assess(short_task, "hand,relax", prompt_seconds=seconds)


@pytest.mark.slow
def test_a_result_that_rests_on_the_first_second_says_so():
    assert "first second" in kinds_of(assessed(recorded(following(1.3)), prompt_seconds=0))
    assert "first second" not in kinds_of(assessed(recorded(following()), prompt_seconds=0))


@pytest.mark.slow
def test_swapped_words_tell_following_from_a_passive_response_that_lasts_and_habituates():
    words = LABELS ^ BLOCKS
    long_words = (("One.", 9.5, -26), ("Two.", 0.5, -26))  # no window is beyond these

    def swap_control(result):
        return next(row for row in result["controls"] if row["kind"] == "swapped")

    heard = assessed(recorded(passive(words, long_words, gains=(1.5, 0.7)), long_words, words), (1.5, 6.5))
    assert swap_control(heard)["auc"] < 0.2
    assert not unlocks_questions(heard)
    followed = assessed(recorded(following(), long_words, words), (1.5, 6.5))
    assert swap_control(followed)["auc"] > 0.8
    assert unlocks_questions(followed)
    assert "hearing" in kinds_of(assessed(recorded(following(), long_words), (1.5, 6.5)))


@pytest.mark.slow
def test_fnirs_needs_commands_that_are_alike_or_swapped():
    onsets = 20 + 20.0 * np.arange(N_TRIALS)
    tasks = onsets[LABELS == 0]
    cues = sorted([*((onset, "right") for onset in tasks), *((onset + 9, "stop") for onset in tasks)])
    fnirs = columns(perform(Simulation(skill=5, seed=1), cues, onsets[-1] + 20)[1], range(16))
    for prompts, words, doubts in (
        (ALIKE, LABELS, []),
        (UNEQUAL, LABELS, ["hearing"]),
        (UNEQUAL, LABELS ^ BLOCKS, []),
        (None, LABELS, ["unknown prompts"]),
    ):
        sounds = prompts and [prompts[word] for word in words]
        result = assessed([commanded([fnirs], onsets, LABELS, 10, sounds, BLOCKS)], fnirs_window=(8, 11))
        assert (result["verdict"], kinds_of(result)) == ("detected", [*doubts, "muscle unchecked"])


@pytest.mark.slow
def test_a_session_with_a_long_command_is_protected_later_too_with_or_without_its_logged_sounds(tmp_path):
    settings = bedside()
    settings["decoder"]["window"] = [1.5, 6.5]
    settings["routines"]["command"]["seconds"] = 8
    settings["loops"][0] |= {"trials": 20}
    settings["loops"][0]["conditions"][0]["word"] = "Keep opening and closing the hand"
    (tmp_path / "s.toml").write_text(dumps(settings))
    result = bci.assess(tmp_path / "s.toml", simulate="passive", headless=True, out=tmp_path, seed=0, permutations=100)
    assert result["window"][0] >= result["prompts"][0]["seconds"] + 2 - 0.02 > 4.3
    assert not unlocks_questions(result)

    recording = read_recording(result["recording"])
    log = recording.streams[-1]
    is_kept = np.array(['"played"' not in text for text in log.samples[:, 0]])
    for streams in (recording.streams, [*recording.streams[:-1], rows(log, is_kept)]):
        dataset = Dataset([replace(recording, streams=streams)], "hand,relax", Settings(), modality="eeg")
        hearing = hearing_of(dataset, Settings())
        assert hearing.window[0] >= result["prompts"][0]["seconds"] + 2 - 0.02
        assert [prompt["wording"] for prompt in hearing.prompts] == ["Keep opening and closing the hand", "Relax."]


def test_a_recording_without_logged_sounds_tells_them_by_its_settings(tmp_path):
    recording = read_recording(FIXTURES / "format-1-answer.xdf")
    log = recording.streams[-1]
    with wave.open(str(tmp_path / "mother.wav"), "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(2 * 20_000))
    spoken = [{"type": "speech", "text": "{word}"}, {"type": "sound", "file": "{file}", "start": 1}]
    conditions = [
        {"task": "hand", "word": "Keep opening and closing your hand.", "file": "mother.wav"},
        {"task": "relax", "word": "Relax.", "file": "gone.wav"},
    ]
    settings = {
        "folder": str(tmp_path),
        "simulation": {"fnirs_delay": 0.0},
        "routines": {"command": {"seconds": 10, "marker": "{task}", "components": spoken}},
        "loops": [{"name": "commands", "routines": ["command"], "conditions": conditions}],
    }
    events = [{"event": "session", "settings": settings}]
    for onset, condition in zip((100.0, 200.0), conditions, strict=True):
        row = {"loop": "commands", "status": "complete", "cue": condition["task"], "cue_onset": onset}
        events.append({"event": "trial", "row": row})
    log = marker_stream(map(json.dumps, events), [0] * 3, log.info.name)
    sounds = sounds_of(replace(recording, streams=[log]))
    assert [(sound.onset, sound.wording) for sound in sounds] == [
        (100, "Keep opening and closing your hand."),
        (101, "mother.wav"),
        (200, "Relax."),
        (201, "gone.wav"),
    ]
    assert [sound.seconds for sound in sounds] == [pytest.approx(2.4, abs=0.4), 2.5, pytest.approx(0.5, abs=0.2), None]
    assert sounds_of(replace(recording, streams=[marker_stream(['{"event": "trial"}'], [0], log.info.name)])) is None
