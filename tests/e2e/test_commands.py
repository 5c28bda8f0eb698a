import csv
import inspect
import json
import os
import signal
import subprocess
import sys
import zipfile
from dataclasses import replace

import pytest

import bci
from bci.cli.parser import make_parser
from tests.support.builders import BCI, ROOT, columns, eeg_stream, marker_stream, planted, write_xdf


@pytest.mark.slow
def test_the_demo_leaves_a_recording_that_verifies_and_a_model_that_fits(tmp_path, cli):
    demo = cli("demo", "--headless", "--out", tmp_path / "new", "--seed", 3, "--trials", 8, "--json").json
    assert demo["n_trials"] == 8 and demo["simulated"]
    info = cli("info", demo["recording"], "--json").json
    assert [s["kind"] for s in info["streams"]] == ["eeg", "fnirs", "markers", "aux", "aux"]
    assert info["markers"]["left"] == info["markers"]["right"] == 24
    replayed = cli("replay", demo["recording"], "--model", demo["model"], "--verify", "--json")
    assert replayed.code == 0 and replayed.json["n_mismatches"] == 0 and replayed.json["accuracy"] == demo["accuracy"]


def test_train_evaluate_and_replay(tmp_path, cli):
    files = [write_xdf(tmp_path / f"{seed}.xdf", planted(12, seed=seed)) for seed in range(3)]
    options = ["--classes", "a=left,b==1+1", "--window", "0,5:3"]
    assert cli("train", *files[:2], *options, "-o", tmp_path / "m", "--json").code == 2
    options[1] = "a=left, B=+right"
    assert cli("train", *files[:2], *options, "-o", tmp_path / "m", "--json").json["n_trials"] == 24
    evaluated = cli("evaluate", *files, *options, "--json").json
    assert (evaluated["n_trials"], evaluated["accuracy"], evaluated["auc"]) == (36, 1, 1)
    assert evaluated["p_value"] < 0.001
    replayed = cli("replay", files[2], "--model", tmp_path / "m", "--decisions", tmp_path / "d.csv")
    assert "12 trials: accuracy 100%" in replayed.out
    with (tmp_path / "d.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert f"{len(rows)} decisions" in replayed.out
    assert {(row["label"], row["cue"]) for row in rows if row["final"] == "1"} == {("left",) * 2, ("'+right",) * 2}


def test_retraining_keeps_the_earlier_model(tmp_path):
    file = write_xdf(tmp_path / "a.xdf", planted())
    bci.train(file, "a,b", tmp_path / "m.model")
    before = (tmp_path / "m.model").read_bytes()
    assert "kept as 'm.1.model'" in bci.train(file, "a,b", tmp_path / "m.model", window=(1, 3))["notes"][0]
    assert (tmp_path / "m.1.model").read_bytes() == before != (tmp_path / "m.model").read_bytes()


def test_markers_with_commas_and_escapes_stay_text(tmp_path, cli):
    eeg, cues = planted()
    labels = [{"a": "go,1", "b": "\x1b[2Jstop"}[label] for label in cues.samples[:, 0]]
    file = write_xdf(tmp_path / "a.xdf", [eeg, marker_stream(labels, cues.timestamps)])
    assert r"12 x \x1b[2Jstop" in cli("info", file).out
    assert cli("evaluate", file, "--classes", '"go,1=x",\x1b[2Jstop=y', "--json").json["accuracy"] == 1


@pytest.mark.slow
def test_long_work_reports_its_progress(hybrid):
    reports = []
    bci.evaluate(hybrid.calibration, "left,right", modality="fnirs", progress=lambda *report: reports.append(report))
    done = [done / total for task, done, total in reports if task == "Evaluating"]
    assert len(done) > 6 and done == sorted(done) and (done[0], done[-1]) == (0, 1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, hybrid):
    path = tmp_path_factory.mktemp("bad")
    eeg, cues = planted()
    twin = replace(eeg, info=replace(eeg.info, name="twin"))
    files = {
        "good": [eeg, cues],
        "few": planted(6),
        "unmarked": [eeg],
        "twins": [eeg, twin, cues],
        "faster": planted(sfreq=200.0, seed=1),
        "flat": [eeg_stream(eeg.samples * 0), cues],
        "doubled": [eeg_stream(eeg.samples, names=["C3", "c3.", *"abcd"]), cues],
        "fewer": [columns(eeg, [0, 1, 2]), cues],
        "cues": [cues],
    }
    for name, streams in files.items():
        write_xdf(path / f"{name}.xdf", streams)
    for suffix in ("xdf", "edf", "bdf", "gdf", "vhdr", "fif", "snirf", "nirs", "cnt", "docx", "model"):
        (path / f"wrong.{suffix}").write_bytes(b"Dear colleague,\n" * 40)
        (path / f"empty.{suffix}").touch()
    with zipfile.ZipFile(path / "notes.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
    bci.train(path / "good.xdf", "a,b", path / "good.model")
    (path / "hybrid.model").write_bytes(hybrid.path.read_bytes())
    return path


BAD_INPUT = [
    ("info missing.edf", "'missing.edf' does not exist"),
    ("info empty.xdf", "'empty.xdf' is empty"),
    ("info .", "is a folder"),
    ("info wrong.docx", "not a kind of recording"),
    ("info wrong.xdf", "not an XDF file"),
    *(
        (f"info wrong.{s}", f"'wrong.{s}' cannot be read as")
        for s in ("edf", "bdf", "gdf", "vhdr", "fif", "snirf", "nirs")
    ),
    ("info good.xdf --montage missing.csv", "Cannot read the montage"),
    ("train good.xdf --classes a,z -o m", "no marker 'z' in 'good.xdf'. Choose --classes from: 'a', 'b'"),
    ("train good.xdf --classes a -o m", "needs 2 to 16 classes"),
    ("train good.xdf --classes a=x,a=y -o m", "two classes"),
    ("train good.xdf --classes a=,b -o m", "lacks a marker or a class"),
    ("train few.xdf --classes a,b -o m", "Too few trials: class 'a' has 3"),
    ("train unmarked.xdf --classes a,b -o m", "no markers at all"),
    ("train good.xdf unmarked.xdf --classes a,b -o m", "'unmarked.xdf' has none of the markers"),
    ("train cues.xdf --classes a,b -o m", "no EEG or fNIRS samples"),
    ("train flat.xdf --classes a,b -o m", "No EEG channel is usable"),
    ("train doubled.xdf --classes a,b -o m", "several channels named C3"),
    ("train twins.xdf --classes a,b -o m", "Choose with --stream"),
    ("train twins.xdf --classes a,b -o m --stream third", "no stream 'third'"),
    ("train good.xdf faster.xdf --classes a,b -o m", "128 Hz in 'good.xdf' but at 200 Hz"),
    ("train good.xdf --classes a,b -o m --window 3:1", "EEG window must"),
    ("train good.xdf --classes a,b -o m --window 3", "not START:END"),
    ("train good.xdf --classes a,b -o m --rest-after nan", "not a number"),
    ("train good.xdf --classes a,b -o m --modality fnirs", "no fNIRS samples"),
    ("train good.xdf --classes a,b -o good.xdf", "it is not overwritten"),
    ("train good.xdf --classes a,b -o notes.xlsx", "it is not overwritten"),
    ("train good.xdf --classes a,b -o good.xdf/m", "Cannot write"),
    ("evaluate few.xdf --classes a,b", "Too few trials"),
    ("evaluate good.xdf few.xdf --classes a,b", "Too few trials to cross-validate"),
    ("evaluate good.xdf good.xdf --classes a,b", "hold the same trials"),
    ("replay good.xdf --model missing", "does not exist"),
    ("replay good.xdf --model empty.model", "is empty"),
    ("replay good.xdf --model good.xdf", "not a hybrid-bci model"),
    ("replay fewer.xdf --model good.model", "absent from stream 'eeg' in 'fewer.xdf': E3, E4, E5"),
    ("replay faster.xdf --model good.model", "trained on EEG at 128 Hz"),
    ("replay cues.xdf --model hybrid.model", "no EEG stream"),
    ("replay good.xdf --model good.model --verify", "no decisions to verify"),
    ("replay good.xdf --model good.model --decisions good.model", "it is not overwritten"),
    ("decode --model good.model --source sim --record new.xdf", "absent from stream 'sim-eeg'"),
    ("decode --model good.model --source usb", "'usb' is not a source"),
    ("record --source sim -o good.xdf", "never overwritten"),
    ("record --source sim -o new.edf", "the ending .xdf"),
    ("record --source sim?skil=1 -o new.xdf", "one of: seed"),
    ("record --source sim -o new.xdf --duration 0", "--duration must be above 0"),
    ("record --source file:missing.edf -o new.xdf", "does not exist"),
    ("record --source lsl:x -o new.xdf --speed 2", "--speed is for"),
    ("record --source biosemi://127.0.0.1:8888?rate=2048 -o new.xdf", "add channels=..."),
    ("record --source biosemi://127.0.0.1:8888?channels=65&rate=fast -o new.xdf", "rate must be a number"),
    ("record --source biosemi://127.0.0.1:99999?channels=65&rate=2048 -o new.xdf", "is not HOST:PORT"),
    ("record --source gusbamp://usb?rate=250 -o new.xdf", "rate must be one of 32, 64"),
    ("record --source eego://usb?rat=500 -o new.xdf", "no setting 'rat'"),
    ("record --source imagent://lsl -o new.xdf", "is reached as boxy:"),
    ("record --source boxy:wrong.docx -o new.xdf", "not a BOXY record"),
    ("record --source sim --sync printer:1 -o new.xdf", "a trigger output is"),
    ("info good.xdf --unit furlongs", "--unit must be V, mV"),
    ("info cues.xdf --unit V", "--unit is for EEG"),
    ("info wrong.cnt", "not an ANT Neuro .cnt file"),
    ("align good.xdf", "at least two recordings"),
    ("align good.xdf good.xdf -o few.xdf", "never overwritten"),
    ("devices --impedances biosemi", "Impedances come from an eego"),
    ("stream missing.edf", "does not exist"),
    ("stream good.xdf --speed 0", "--speed must be"),
    ("demo --headless --seed -1", "seed must be"),
    ("demo --headless --out good.xdf", "Cannot create"),
    ("train", "required"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("command", "message"), BAD_INPUT, ids=[command for command, _ in BAD_INPUT])
def test_bad_input_gives_one_message_exit_2_and_touches_no_file(folder, monkeypatch, cli, command, message):
    monkeypatch.chdir(folder)
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    result = cli(*command.split(), "--json")
    assert (result.code, result.out) == (2, "")
    assert message in result.err and len(result.err.splitlines()) == 1
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="signals cannot be sent to one process on Windows")
@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGKILL", "closed pipe"])
def test_however_decode_is_ended_its_recording_verifies(hybrid, tmp_path, ending):
    command = [
        *BCI,
        "decode",
        "--model",
        hybrid.path,
        "--source",
        "sim",
        "--speed",
        "10",
        "--record",
        tmp_path / "a.xdf",
    ]
    with subprocess.Popen([*command, "--duration", "900"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        printed = [json.loads(process.stdout.readline()) for _ in range(200)]
        while ending == "SIGKILL" and (tmp_path / "a.xdf").read_bytes().count(b'"cause"') < 200:
            process.stdout.readline()
        if ending == "closed pipe":
            process.stdout.close()
        else:
            process.send_signal(getattr(signal, ending))
            process.stdout.read()
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode == (-9 if ending == "SIGKILL" else 0)
    again = []
    assert bci.replay(tmp_path / "a.xdf", hybrid.path, verify=True, on_decision=again.append)["n_mismatches"] == 0
    assert [json.loads(decision.to_json()) for decision in again[:200]] == printed


def test_help_loads_no_heavy_library():
    heavy = {"numpy", "numba", "pydantic", "rich", "PySide6"}
    code = f"import sys, bci.cli; bci.cli.make_parser(); print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_option_is_an_argument_of_its_function_and_is_in_the_manual():
    manual = (ROOT / "docs" / "commands.md").read_text("utf-8")
    commands = make_parser()._subparsers._group_actions[0].choices
    assert set(commands) == set(bci.__all__) - {"Decision", "InputError", "to_raw"}
    for name, parser in commands.items():
        actions = [action for action in parser._actions if action.dest not in ("help", "json")]
        arguments = set(inspect.signature(getattr(bci, name)).parameters)
        assert {action.dest for action in actions} <= arguments
        assert all(action.option_strings[-1] in manual for action in actions if action.option_strings)
