"""Each paradigm's markers against its study's timings, which are written out here from the papers."""

import re
import shutil
from collections import Counter
from itertools import groupby, pairwise
from pathlib import Path
from tomllib import loads

import numpy as np
import pytest
from scipy.signal import welch

import bci
from bci.config.study import Study
from bci.presets import PARADIGMS
from bci.session.simulated_keys import SimulatedKeys
from decoders.model_file import load_model
from drivers.files import read_recording
from drivers.simulator.settings import Simulation
from paradigms import Choice, Speech, Video
from paradigms.plan import steps_of
from paradigms.sounds import spoken_seconds
from tests.support.builders import shortened
from tests.support.cueing import Theatre, recorded_markers, table

ACTIONS = ("left-move", "right-move", "left-imagine", "right-imagine")
EYES = ("look-left", "look-right", "look-up", "look-down", "blink")
ATTEND = ("attend-left", "attend-centre", "attend-right")


def chapter_two(*tasks):
    return {"baseline": (1.5, 96)} | {f"prepare-{t}": (3, 48) for t in tasks} | dict.fromkeys(tasks, (4.5, 48))


# Seconds from each marker to the next routine's, and how often it comes.
STUDIES = {
    "motor-imagery": {"fixation": (2, 60), "left": (10, 30), "right": (10, 30), "rest": ((8, 10), 60)},
    "hand-toes": chapter_two("hand", "toes"),
    "object-imagery": chapter_two("cup", "comb"),
    "hybrid-blocks": {"baseline": (20, 3), "rest": (20, 87)} | dict.fromkeys(ACTIONS, (15, 21)),
    "spatial-attention": dict.fromkeys(EYES, (10, 1))
    | dict.fromkeys(ATTEND, (2, 30))
    | {"target-alone": (3, 45), "target-masked": (3, 45), "questions": ((1, 20), 90), "blank": ((14, 16), 90)}
    | {"break": ((120, 240), 1)},
    "auditory-clicks": {"margin": (20, 6), "block": (15, 72), "silence": (15, 72)},
    "finger-tapping": {"tap-1hz": (10, 15), "tap-2hz": (10, 15), "rest": (20, 30)},
    "resting-state": {"eyes-closed": (900, 1)},
    "bedside": {"hand": (10, 24), "relax": (10, 24), "stop": ((8, 12), 48)},
    "bedside-eeg": {"hand": (6, 32), "relax": (6, 32), "stop": ((1.5, 2.5), 64)},
    "bedside-arithmetic": {"arithmetic": (10, 28), "relax": (10, 28), "stop": ((15, 17), 56)},
}
WITHIN = {"block": ("clicks", 2.5, 6), "tap-1hz": ("beat", 1, 10), "tap-2hz": ("beat", 0.5, 20)}
REPEATS = {
    "motor-imagery": (("left", "right"), 3),
    "hand-toes": (("hand", "toes"), 2),
    "object-imagery": (("cup", "comb"), 2),
    "hybrid-blocks": (ACTIONS, 2),
}


def check_timings(name, markers, *, whole):
    routines = [(m, t) for m, t in markers if m not in ("clicks", "beat") and not m.startswith("key:")]
    assert {label for label, _ in routines} >= set(STUDIES[name])
    for (label, start), (_, end) in pairwise(routines):
        if label in STUDIES[name]:
            low, high = np.broadcast_to(STUDIES[name][label][0], 2)
            assert low - 1e-6 <= end - start <= high + 1e-6, label
        if label in WITHIN:
            inner, every, count = WITHIN[label]
            times = [time - start for marker, time in markers if marker == inner and start - 1e-6 <= time < end]
            np.testing.assert_allclose(times, every * np.arange(count), atol=1e-6)
    if name in REPEATS:
        cues, limit = REPEATS[name]
        assert max(len(list(run)) for _, run in groupby(m for m, _ in routines if m in cues)) <= limit
    if whole:
        counts = Counter(label for label, _ in routines)
        assert {label: counts[label] for label in STUDIES[name]} == {m: n for m, (_, n) in STUDIES[name].items()}


@pytest.mark.parametrize("name", PARADIGMS)
def test_the_whole_timeline_is_the_studys(name, tmp_path):
    study = Study(bci.init(name, tmp_path / "s.toml")["settings"], 1)
    theatre = Theatre(lead=0.1)
    simulated_keys = SimulatedKeys(Simulation())
    theatre.asked = lambda ask: simulated_keys(ask, theatre.press)
    assert theatre.runner.run(study.trials) and not study.notes
    check_timings(name, theatre.markers, whole=True)


def power(recording, label, start, stop, channel, low, high):
    eeg, _, cues = recording.streams[:3]
    column = [c.name for c in eeg.info.channels].index(channel)
    firsts = np.searchsorted(eeg.timestamps, cues.timestamps[cues.samples[:, 0] == label] + start)
    epochs = np.array([eeg.samples[first : first + round(256 * (stop - start)), column] for first in firsts], float)
    freqs, density = welch(epochs.mean(axis=0, keepdims=True) if low == high else epochs, 256, nperseg=128, axis=1)
    return density[:, (freqs >= low) & (freqs <= high)].mean()


SHORTER = {
    "motor-imagery": 12,
    "bedside": 8,
    "bedside-eeg": 8,
    "bedside-arithmetic": 4,
    "hybrid-blocks": 10,
    "spatial-attention": 9,
    "auditory-clicks": 2,
    "finger-tapping": 5,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PARADIGMS)
def test_it_runs_from_its_file_and_the_simulated_participant_responds(name, tmp_path, cli):
    text = re.sub(r"(?m)^trials = \d+", f"trials = {SHORTER.get(name, 12)}", cli("init", name).out)
    text = re.sub(r"(?m)^blocks = \d+", "blocks = 2", text)
    (tmp_path / "s.toml").write_text(f"{text}\n[simulation]\nskill = 3\n", "utf-16")  # as PowerShell's > saves it
    result = cli("run", tmp_path / "s.toml", "--simulate", "--headless", "--out", tmp_path, "--seed", 1, "--json").json
    check_timings(name, recorded_markers(result["recording"]), whole=False)
    assert len(table(result["trials"])) == result["n_completed"] > 0 and result["simulated"]
    recording = read_recording(result["recording"])
    if name == "auditory-clicks":
        assert power(recording, "clicks", 0, 0.5, "Fz", 40, 40) > 10 * power(recording, "clicks", 1, 1.5, "Fz", 40, 40)
    elif name == "resting-state":
        closed, opened = (power(recording, "eyes-closed", *span, "Oz", 8, 13) for span in ((10, 890), (-10, 0)))
        assert closed > 2 * opened
    else:
        assert result["held_out"]["auc"] > 0.8
    if name == "spatial-attention":
        eyes = [power(recording, label, 0, 9, "F7", 1, 3) for label in ("look-left", "attend-centre")]
        answers = [int(row["words_correct"]) for row in table(result["trials"]) if row["loop"] == "attention"]
        assert eyes[0] > 3 * eyes[1] and answers == [1] * 18


def test_talkers_are_dealt_evenly_and_each_question_holds_its_answer_once(tmp_path):
    study = Study(bci.init("spatial-attention", tmp_path / "s.toml")["settings"], 2)
    dealt = Counter()
    for trial in (trial for trial in study.trials if trial.number and trial.loop == "attention"):
        _, cue, target, questions, _ = trial.steps
        faces, voices = ({p.place: p for p in target.components if isinstance(p, kind)} for kind in (Video, Speech))
        side = trial.values["side"]
        assert (
            faces.keys() == voices.keys() and len({p.file for p in faces.values()}) == 1 + 2 * trial.values["maskers"]
        )
        assert {part.place for part in cue.components} == {side}
        for choice, answer in zip(questions.components, (faces[side].file, voices[side].text), strict=True):
            assert isinstance(choice, Choice) and len({*choice.options}) == 5 and choice.correct == answer
            assert answer in choice.options
        dealt[side, faces[side].file, voices[side].text] += 1
    assert len(dealt) == 90


@pytest.mark.parametrize("name", [name for name in PARADIGMS if name.startswith("bedside")])
def test_a_bedside_preset_has_commands_of_like_length_and_its_windows_begin_after_them(name):
    study = Study(loads(bci.init(name)["text"]), 0)
    lengths = [spoken_seconds(trial.values["word"]) for trial in study.trials if trial.number]
    assert np.ptp(lengths) <= 0.2
    windows = [plan.window for plan in study.branch_plans if study.settings.decoder.modality in (None, plan.modality)]
    assert min(start for start, _ in windows) >= max(lengths) + 2
    for step in steps_of(study.trials):
        assert all(spoken_seconds(speech.text) < step.seconds for speech in step.components)


def test_in_mental_arithmetic_each_word_stands_equally_often_for_each_task_as_its_instruction_says():
    study = Study(loads(bci.init("bedside-arithmetic")["text"]), 0)
    pairs = Counter()
    for trial in study.trials:
        if trial.steps[0].marker == "instruction":
            counts_on = re.search(r"hear (\w+), count", trial.steps[0].components[0].text)[1]
        elif trial.number:
            assert (trial.values["word"].lower() == f"{counts_on}.") == (trial.values["task"] == "arithmetic")
            pairs[trial.values["word"], trial.values["task"]] += 1
    assert list(pairs.values()) == [14] * 4


def test_init_suggests_a_name_and_overwrites_nothing(tmp_path, cli):
    assert "Did you mean 'motor-imagery'?" in cli("init", "motor-imagry").err
    assert cli("init", "Hand_Toes", "-o", tmp_path / "s.toml").code == 0
    assert cli("init", "resting-state", "-o", tmp_path / "s.toml").code == 2
    assert (tmp_path / "s.toml").read_text() == cli("init", "hand-toes").out
    assert "bci init hand-toes -o" in cli("run", "hand-toes").err


@pytest.mark.slow
def test_motor_imagery_offers_the_ready_made_prior_and_the_folder_keeps_its_name(tmp_path, monkeypatch):
    text = bci.init("motor-imagery")["text"].replace('# prior = "imagery"', 'prior = "imagery"')
    (tmp_path / "s.toml").write_text(shortened(text).replace("[decoder]", '[decoder]\nmodality = "eeg"'))
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    Path("imagery").write_text("not beside the session file, so not its prior")
    result = bci.run(tmp_path / "s.toml", simulate=True, headless=True, out=tmp_path, seed=0)
    assert load_model(Path(result["model"])).training["prior_name"] == "imagery"
    assert 'prior = "imagery"' in Path(result["settings"]).read_text() and Study(Path(result["settings"])).prior
    shutil.copy(result["model"], tmp_path / "imagery")
    assert Study(tmp_path / "s.toml").prior.path == tmp_path / "imagery"
