import hashlib
import io
import json
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import bci
from decoders.designs import BRANCH_DESIGNS
from decoders.errors import DecoderError
from decoders.model_file import load_model, model_bytes
from drivers.files import read_recording
from tests.support import ROOT
from tests.support.builders import FIXTURES, decisions, rows
from tests.support.references.branch_designs import DESIGNS


def rewritten(original, path, change=lambda index: None, **replaced):
    with zipfile.ZipFile(original) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    index = json.loads(members["model.json"])
    change(index)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (members | {"model.json": json.dumps(index)} | replaced).items():
            archive.writestr(name, content)
    return path


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.mark.slow
def test_a_model_survives_saving_and_the_same_training_gives_the_same_file(hybrid, tmp_path):
    content = hybrid.path.read_bytes()
    assert model_bytes(hybrid.model) == content
    again = bci.train(hybrid.calibration, "left,right", tmp_path / "again")
    assert again["sha256"] == hybrid.model.sha256 == hashlib.sha256(content).hexdigest()


def test_a_newer_version_is_refused(hybrid, tmp_path):
    with pytest.raises(DecoderError, match=r"format 6.*Upgrade"):
        load_model(rewritten(hybrid.path, tmp_path / "m", lambda index: index.update(version=6)))


@pytest.mark.parametrize(
    "members",
    [
        {"eeg/front/filters.npy": npy(np.array([print], object))},
        {"eeg/front/filters.npy": pickle.dumps(np.ones(3))},
        {"eeg/front/filters.npy": npy(np.ones((5, 5)))},
        {"eeg/front/filters.npy": npy(np.ones((5, 6))).replace(b"(5, 6), }        ", b"(5, 600000000), }")},
        {"eeg/front/sos.npy": npy(np.ones((2, 3, 6)))},
        {"eeg/front/reference.npy": npy(-np.ones((1, 2, 5, 5)))},
        {"eeg/learning/known.npy": npy(np.ones((20, 30)))},
        {"fnirs/front/mixing/regressors.npy": npy(np.ones((2, 6, 4)))},
        {"eeg/classifier/coef.npy": npy(np.full((2, 30), np.nan))},
        {"fnirs/reliability.npy": npy(np.ones(2))},
        {"padding": bytes(70 << 20)},
    ],
)
def test_a_model_with_a_wrong_part_is_refused(tmp_path, members):
    with pytest.raises(DecoderError, match="damaged"):
        load_model(rewritten(FIXTURES / "format-2.model", tmp_path / "m", **members))


def leaves(node, skip=("training", "channels")):
    for key in list(node) if isinstance(node, dict) else range(min(len(node), 2)):
        yield node, key
        if isinstance(node[key], dict | list) and key not in skip:
            yield from leaves(node[key])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "recording"),
    [
        ("format-2.model", "format-1-model-2.xdf"),
        ("format-2-csp.model", "format-1-model-2.xdf"),
        ("with-designs/format-3.model", "with-designs/format-1-model-3.xdf"),
    ],
)
def test_a_model_with_any_field_changed_is_refused_or_runs(tmp_path, name, recording, monkeypatch):
    for design_name, design in DESIGNS.items():
        monkeypatch.setitem(BRANCH_DESIGNS, design_name, design)
    rng, n_refused = np.random.default_rng(0), 0
    streams = read_recording(FIXTURES / recording).streams[:-2]
    streams = [rows(stream, stream.timestamps < streams[0].timestamps[0] + 12) for stream in streams]

    def change(index):
        places = list(leaves(index))
        node, key = places[rng.integers(len(places))]
        node[key] = [None, -1, 0, 3, 10**12, 0.5, float("nan"), "x", [], {}, True][rng.integers(11)]

    for _ in range(150):
        try:
            results = decisions(load_model(rewritten(FIXTURES / name, tmp_path / "m", change)), streams)
        except (DecoderError, bci.InputError):
            n_refused += 1
        else:
            assert all(sum(d.probabilities.values()) == pytest.approx(1) for d in results)
    assert n_refused > 90


def test_a_flipped_byte_is_noticed(hybrid, tmp_path):
    content = bytearray(hybrid.path.read_bytes())
    content[content.index(b"\x93NUMPY") + 200] ^= 1
    (tmp_path / "m").write_bytes(content)
    with pytest.raises(DecoderError, match="damaged"):
        load_model(tmp_path / "m")


@pytest.mark.slow
def test_loading_a_model_imports_none_of_the_libraries_that_only_training_needs():
    """They would add a second to the start of every live command."""
    heavy = {"mne", "scipy.signal", "scipy.stats", "sklearn"}
    code = f"import sys, decoders.model_file; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == "set()"
