"""The JSON keys of each command's result, and of a decision."""

import io
import json
import shutil
from contextlib import chdir, redirect_stdout

import numpy as np

import bci
from bci.cli import main
from drivers.simulator.settings import Simulation
from tests.support import FIXTURES
from tests.support.builders import columns, marker_stream, shortened, write_xdf
from tests.support.simulated import perform

_QUICK_ANALYSIS = "--clean none --tables tables"
# Each runs by itself, on the files of `write_inputs`.
COMMANDS = (
    "init bedside -o new.toml",
    "info hybrid.xdf",
    "info format-4.model",
    "train hybrid.xdf --classes left,right -o new.model",
    "evaluate hybrid.xdf --classes left,right --report evaluation.html",
    "study people --classes left,right",
    "assess hybrid.xdf --classes left,right --permutations 100",
    "assess bedside.toml --simulate --headless --seed 0 --permutations 100",
    "ask bedside.toml --simulate yes --headless --seed 0 --override test",
    "run imagery.toml --simulate --headless --seed 0",
    "demo --headless --trials 2",
    "replay format-1-model-2.xdf --model format-2.model --verify",
    "replay format-1-answer.xdf --model format-1-answer.model --verify",
    "decode --source file:format-1-model-2.xdf --speed 100 --model format-2.model",
    "record --source file:format-1.xdf --speed 100 -o copy.xdf",
    "stream format-1.xdf --speed 100 --no-wait",
    "monitor --source sim --headless --duration 5",
    "align first.xdf second.xdf -o merged.xdf",
    "export format-1.xdf -o run.edf",
    "devices",
    "doctor",
    *(
        f"analyze {analysis} {files} {options} {_QUICK_ANALYSIS}"
        for analysis, options in {
            "erd": "--classes left,right --power stft --permutations 100",
            "glm": "--classes left,right --fit ols",
            "assr": "--classes left,right --permutations 100",
            "pac": "--classes left,right --bands 15:20 --surrogates 50 --permutations 100",
            "lag": "--permutations 100",
            "hrf": "--classes left,right",
        }.items()
        for files in ("people/sub-1", "people")
    ),
)
# Lists whose entries depend on the machine, on what else runs on it, or on its load. Only the key itself is pinned.
_UNSTEADY = {
    "devices": ("streams", "amplifiers", "ports"),
    **dict.fromkeys(("monitor", "stream", "record", "decode"), ("reports",)),
}


def write_inputs(folder):
    """Write the small recordings and session files that the commands read."""
    for path in FIXTURES.glob("format-*"):
        shutil.copy(path, folder)
    sides = [{"L": "left", "R": "right"}[letter] for letter in "LRRLRLLRRRLLRLRLLRLR"]
    for person in (1, 2):
        onsets = 10 + 17 * np.arange(len(sides)) + 3 * np.random.default_rng(person).random(len(sides))
        cues = sorted([*zip(onsets, sides, strict=True), *((onset + 8, "stop") for onset in onsets)])
        eeg, fnirs, _ = perform(Simulation(skill=3, seed=person), cues, onsets[-1] + 20)
        streams = [columns(eeg, range(14, 18)), columns(fnirs, range(8)), marker_stream(sides, onsets)]
        (folder / "people" / f"sub-{person}").mkdir(parents=True)
        write_xdf(folder / "people" / f"sub-{person}" / "run.xdf", streams)
    write_xdf(folder / "hybrid.xdf", streams)
    codes = [str(code) for code in range(1, len(onsets) + 1)]
    write_xdf(folder / "first.xdf", [streams[0], marker_stream(codes, onsets)])
    write_xdf(folder / "second.xdf", [streams[1], marker_stream(codes, onsets + 0.5)])
    for name, preset in (("bedside", "bedside"), ("imagery", "motor-imagery")):
        (folder / f"{name}.toml").write_text(shortened(bci.init(preset)["text"]), "utf-8")


def describe_result(command, folder):
    """Run a command in ``folder``, and give the keys of its JSON."""
    words = command.split()
    with chdir(folder), redirect_stdout(io.StringIO()) as printed:
        main([*words, "--json"])
    assert printed.getvalue(), f"'bci {command}' failed"
    result = json.loads(printed.getvalue())
    for key in _UNSTEADY.get(words[0], ()):
        if key in result:
            result[key] = []
    return keys_of(result)


def describe_decision():
    """The keys of a decision's JSON, over all the decisions of a hybrid recording."""
    decisions = []
    bci.replay(FIXTURES / "format-1.xdf", FIXTURES / "format-1.model", on_decision=decisions.append)
    return keys_of([json.loads(decision.to_json()) for decision in decisions])["[]"]


def keys_of(value, keys=None):
    """The keys of a JSON value as a tree. The entries of a list are merged under the key "[]"."""
    keys = {} if keys is None else keys
    if isinstance(value, dict):
        for key, item in value.items():
            keys_of(item, keys.setdefault(key, {}))
    elif isinstance(value, list):
        for item in value:
            if isinstance(item, dict | list):
                keys_of(item, keys.setdefault("[]", {}))
    return keys
