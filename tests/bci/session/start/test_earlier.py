"""The next day: a session that starts from its participant's earlier ones."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from tomli_w import dumps

import bci
from bci.recordings.log import log_events
from bci.ui.commands import Cancel
from decoders.model_file import load_model
from drivers.files import read_outline, read_recording
from tests.bci.session.start.conftest import notes_of, opened, short
from tests.support.builders import columns, rows, write_xdf
from tests.support.cueing import bedside, flatten_electrode, simulated, table

pytestmark = pytest.mark.slow


def rewritten(first, name, change):
    """Another session of P01 beside the first, whose EEG is the first's with ``change``, and shares no sample."""
    folder = first.folder.with_name(f"{name}-20200101-000000")
    folder.mkdir()
    shutil.copy(first.folder / "settings.toml", folder)
    eeg, _, cues, *_ = read_recording(first.recording).streams
    noise = np.random.default_rng(list(name.encode())).normal(0, 0.1, eeg.samples.shape)
    write_xdf(folder / "recording.xdf", [change(replace(eeg, samples=(eeg.samples + noise).astype("f4"))), cues])
    return folder


def test_the_next_day_trains_on_both_days_and_says_so_in_the_result_the_log_and_the_model(first):
    result = simulated(short(24), first.out, participant="p01", calibration_trials=4)
    model = load_model(Path(result["model"]))
    log = read_outline(result["recording"])
    assert (result["n_completed"], model.training["n_trials"], result["n_trials"]) == (8, 28 + 4, 4)
    assert result["earlier_sessions"] == [str(first.folder)] == log_events(log, "earlier")[0]["sessions"]
    assert log_events(log, "trained")[0]["earlier_sessions"] == [str(first.folder)]
    assert model.training["earlier_sessions"] == [f"{first.folder.parent.name}/{first.folder.name}"]
    today = result["held_out_today"]
    assert today["n_trials"] == 4
    assert "Starting from 1 earlier session (28 trials) of P01" in notes_of(result)
    assert "Trained on 4 trials of today and 28 of 1 earlier session" in notes_of(result)
    assert f"{today['accuracy']:.0%} of today's correct" in notes_of(result)
    verified = bci.replay(result["recording"], result["model"], verify=True)
    assert verified["n_mismatches"] == 0 and "other models" not in notes_of(verified)


def test_a_day_on_which_the_person_does_not_respond_has_its_own_low_score(first):
    result = simulated(short(12, simulation={"skill": 0}), first.out, participant="P01")
    assert result["held_out_today"]["accuracy"] < result["held_out"]["accuracy"]
    assert "does not show yet that it works today" in notes_of(result)


def test_the_newest_model_gives_feedback_without_calibration_and_adapts_as_the_file_says(first):
    plain = simulated(short(), first.out, participant="P01", calibration_trials=0)
    assert Path(plain["model"]).read_bytes() == first.model.read_bytes()
    assert (plain["n_completed"], plain["n_trials"], plain["earlier_sessions"]) == (4, 4, [str(first.folder)])
    settings = short()
    settings["decoder"]["adapt"] = "labels"
    learning = simulated(settings, first.out, participant="P01", calibration_trials=0)
    assert (
        learning["earlier_sessions"] == [plain["folder"]] and load_model(Path(learning["model"])).branches[0].learning
    )
    assert bci.replay(learning["recording"], learning["model"], verify=True)["n_mismatches"] == 0


def test_a_model_with_other_windows_is_passed_over_and_its_trials_are_not(first):
    settings = short()
    settings["decoder"]["window"] = [0.5, 2]
    result = simulated(settings, first.out, participant="P01", calibration_trials=0)
    assert "it has other windows" in notes_of(result) and "none of today" in notes_of(result)
    assert load_model(Path(result["model"])).training["n_trials"] == 28


def test_a_fresh_start_and_another_person_use_nothing_of_it(first, cli, tmp_path):
    file = tmp_path / "s.toml"
    file.write_text(dumps(short()))
    command = ["run", file, "--simulate", "--headless", "--out", first.out, "--json", "--participant"]
    for result in (cli(*command, "P01", "--fresh").json, cli(*command, "P02").json):
        assert result["earlier_sessions"] == [] and result["held_out_today"] is None
        assert load_model(Path(result["model"])).training["n_trials"] == 12
    refused = cli(*command, "P03", "--calibration-trials", 4)
    assert refused.code == 2 and "no earlier session" in refused.err and not (first.out / "P03").exists()


def test_sessions_that_do_not_fit_are_passed_over_with_the_reason(first):
    def sibling(name):
        return shutil.copytree(first.folder, first.folder.with_name(f"{name}-20200101-000000"))

    def with_info(**changes):
        return lambda eeg: replace(eeg, info=replace(eeg.info, **changes))

    sibling("copy")
    (sibling("empty") / "recording.xdf").write_bytes(b"")
    (sibling("noise") / "recording.xdf").write_bytes(b"XDF:" + np.random.default_rng(0).bytes(5000))
    rewritten(first, "real", with_info(name="amp"))
    rewritten(first, "slow", lambda eeg: with_info(sfreq=128.0)(rows(eeg, slice(None, None, 2))))
    rewritten(first, "narrow", lambda eeg: columns(eeg, [0, 1, 2]))
    misfiled = Path(simulated(short(), first.out, participant="P02")["folder"])
    (misfiled / "participant.txt").unlink()
    misfiled.rename(first.folder.with_name("misfiled-20990101-000000"))
    swapped = short()
    swapped["decoder"]["classes"] = {"left": "right", "right": "left"}
    simulated(swapped, first.out, participant="P01")

    result = simulated(short(), first.out, participant="P01", calibration_trials=2)
    assert result["earlier_sessions"] == [str(first.folder)]
    for reason, name in {
        "a copy of another": "copy",
        "damaged or unreadable": "noise",
        "not simulated": "real",
        "EEG at 128 Hz": "slow",
        "too few of today's channels that work": "narrow",
        "recorded as P02": "misfiled",
        "other classes": "brisk",
    }.items():
        assert f"({reason}): '{name}-" in notes_of(result)
    assert "'empty-" in notes_of(result)


def test_only_the_newest_five_are_used(first):
    folders = [rewritten(first, f"day{number}", lambda eeg: eeg) for number in range(5)]
    with opened(short(), first.out, "P01") as (controller, session):
        assert controller.parts.start.found == "5 earlier sessions (140 trials)"
    used = log_events(read_outline(session.result["recording"]), "earlier")[0]["sessions"]
    assert used == [str(folder) for folder in (*folders[1:], first.folder)]
    assert "Not looked at: 1 older session." in notes_of(session.result)


def test_an_earlier_session_that_breaks_training_is_left_out(first):
    broken = rewritten(first, "broken", lambda eeg: eeg)
    with opened(short(2), first.out, "P01") as (controller, session):
        controller.do("calibrate")
        (broken / "recording.xdf").write_bytes(b"")  # as when a drive goes away
        controller.do("train")
    assert session.result["earlier_sessions"] == [str(first.folder)]
    assert f"Trained without '{broken.name}'" in notes_of(session.result)


def test_earlier_recordings_are_loaded_only_up_to_a_limit(first, monkeypatch):
    older = rewritten(first, "older", lambda eeg: eeg)
    monkeypatch.setattr("bci.session.start.training._MOST_BYTES", first.recording.stat().st_size)
    result = simulated(short(), first.out, participant="P01", calibration_trials=2)
    assert result["earlier_sessions"] == [str(first.folder)]
    assert f"'{older.name}' is left out: earlier recordings may have" in notes_of(result)


def test_channels_that_were_dropped_before_are_named_or_their_session_is_left_out(first):
    def channels_after(dropped, n_today):
        out = shutil.copytree(first.out, first.out.with_name(f"{len(dropped)}-{n_today}"))
        simulated(short(signals={"exclude": dropped}), out, participant="P01", fresh=True)
        result = simulated(short(n_today), out, participant="P01")
        return set(load_model(Path(result["model"])).branches[0].channels), result

    channels, result = channels_after(["P3"], 2)
    assert "P3" not in channels and "The model does without P3" in notes_of(result)
    many = ["C3", "C4", "Cz", "P3", "P4"]
    channels, result = channels_after(many, 2)
    assert channels >= set(many) and len(result["earlier_sessions"]) == 1
    assert "is left out, or the model would have to lose" in notes_of(result)


def test_electrodes_that_failed_on_an_earlier_day_do_not_cost_todays_model_its_motor_channels(tmp_path):
    motor = ["C3", "C4", "Cz", "CP1", "CP2"]
    with pytest.MonkeyPatch.context() as patch:
        for name in motor:
            flatten_electrode(patch, name)
        simulated(short(24), tmp_path, participant="P01")
        as_bad_today = simulated(short(20), tmp_path, participant="P01")
    assert as_bad_today["earlier_sessions"] and "does without" not in notes_of(as_bad_today)
    result = simulated(short(20), tmp_path, participant="P01")
    assert set(motor) <= set(load_model(Path(result["model"])).branches[0].channels)
    assert "is left out, or the model would have to lose C3, Cz, C4, CP1, CP2" in notes_of(result)


def test_a_code_that_is_typed_brings_its_days_and_a_corrected_one_takes_them_away(first):
    with opened(short(), first.out) as (controller, session):
        start = controller.parts.start
        code = controller.parts.files.participant
        assert (start.found, start.model) == ("", None)
        code.set("P01")
        assert start.is_used and start.model_path == first.model and controller.procedure.feedback.is_available()
        controller.do("train")
        assert start.model.training["n_trials"] == 28
        code.set("P02")
        assert (start.found, start.model) == ("", None) and not controller.procedure.feedback.is_available()
        controller.do("calibrate")
        controller.do("train")
    training = load_model(Path(session.result["model"])).training
    assert (training["participant"], training["n_trials"], session.result["earlier_sessions"]) == ("P02", 12, [])
    assert {row["label"] for row in table(session.result["trials"])} == {""}


def test_a_code_that_is_typed_after_training_goes_into_the_model(tmp_path):
    with opened(short(), tmp_path) as (controller, session):
        controller.do("calibrate")
        controller.do("train")
        controller.parts.files.participant.set("P07")
        controller.do("feedback")
    assert load_model(Path(session.result["model"])).training["participant"] == "P07"
    assert bci.replay(session.result["recording"], session.result["model"], verify=True)["n_mismatches"] == 0


def test_the_operator_declines_the_earlier_days_takes_them_back_and_ends_the_calibration_early(first):
    with opened(short(24), first.out, "P01") as (controller, session):
        parts = controller.parts
        parts.start.use_earlier(False)
        assert parts.start.found and parts.start.model is None and not controller.procedure.train.is_available()
        parts.start.use_earlier(True)
        parts.runtime.watchers.append(lambda: parts.trial_log.n_completed == 3 and controller.command(Cancel()))
        controller.do("calibrate")
        controller.do("train")
        n_today = parts.trial_log.n_completed
    assert session.result["held_out_today"]["n_trials"] == n_today < 6
    assert "stopped early" not in notes_of(session.result)


def test_a_bedside_session_does_not_start_from_earlier_days(tmp_path):
    bci.run(bedside(), simulate=True, headless=True, out=tmp_path, seed=0, participant="P01")
    settings = bedside(questions=[{"question": "Is it day?", "answer": "yes"}])
    result = bci.ask(settings, simulate="yes", headless=True, out=tmp_path, seed=0, participant="P01")
    assert load_model(Path(result["model"])).training["n_trials"] == 30 and "earlier" not in notes_of(result)


def test_an_operator_is_offered_feedback_first_and_training_once_there_are_trials_of_today(first):
    with opened(short(2), first.out, "P01") as (controller, _):
        procedure = controller.procedure
        assert not procedure.calibrate.is_done()
        controller.parts.observers.has_operator = True
        assert procedure.calibrate.is_done() and procedure.train.is_done()
        controller.do("calibrate")
        assert not procedure.train.is_done()
