"""The prior in the package."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bci
from bci.training.prior import READY_MADE_PATH, Prior
from decoders.eeg.riemann.ridge import _features_by_view
from decoders.model_file import load_model
from tests.support import DATA
from tests.support.builders import HAND_CAP, columns, planted_hands, write_xdf

SCRIPT = Path(__file__).parents[3] / "scripts" / "fit_imagery_prior.py"


def test_it_carries_its_credit_and_belongs_to_nobody():
    record = Prior(Path("imagery")).model.training
    assert "eegmmidb" in record["credit"] and "Schalk" in record["credit"]
    assert (record["participant"], record["n_people"]) == (None, 12)


def test_swapping_the_hemispheres_swaps_its_classes():
    branch = load_model(READY_MADE_PATH).branches[0]
    is_odd = np.concatenate([is_odd for _, is_odd in _features_by_view(branch.front)])
    assert branch.classifier.coef[:, is_odd].all() and not branch.classifier.coef[:, ~is_odd].any()


@pytest.mark.slow
@pytest.mark.parametrize("names", [HAND_CAP, ["FC3", "FC4", "CP3", "CP4", "C3", "C4"], ["C3", "C4"]])
def test_it_decodes_a_contralateral_fall_without_labels_on_small_caps(tmp_path, names):
    eeg, cues = planted_hands(3, 24, sfreq=250.0)
    file = write_xdf(tmp_path / "a.xdf", [columns(eeg, [HAND_CAP.index(name) for name in names]), cues])
    result = bci.evaluate(file, "right=Right hand,left=left_hand", prior="imagery", unlabelled=True)
    assert result["auc"] > 0.9 and result["accuracy"] > 0.75


@pytest.mark.slow
def test_channels_can_be_chosen_beside_it(tmp_path):
    file = write_xdf(tmp_path / "a.xdf", planted_hands(4))
    bci.train(file, "left,right", tmp_path / "m", prior="imagery", channels="c4,C3")
    model = load_model(tmp_path / "m")
    assert (model.branches[0].channels, model.training["prior_name"]) == (("C3", "C4"), "imagery")
    assert model.branches[0].span.fade < 1


@pytest.mark.slow
def test_a_person_who_responds_the_other_way_round_outweighs_it(tmp_path):
    training, test = (write_xdf(tmp_path / f"{n}.xdf", planted_hands(5, n)) for n in (10, 30))
    model = bci.train(training, "left=right,right=left", tmp_path / "m", prior="imagery")["model"]
    assert bci.replay(test, model)["auc"] > 0.9


def test_a_file_of_that_name_comes_first_and_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("imagery").mkdir()
    assert Prior(Path("imagery")).path == READY_MADE_PATH
    Path("imagery").rmdir()
    shutil.copy(READY_MADE_PATH, "imagery")
    assert Prior(Path("imagery")).path == Path("imagery")


@pytest.mark.slow
@pytest.mark.skipif(not (DATA / "eegmmidb").is_dir(), reason="the public recordings are absent")
def test_it_is_what_its_script_makes(tmp_path):
    subprocess.run([sys.executable, SCRIPT, DATA / "eegmmidb", tmp_path / "m"], check=True)
    made, shipped = (load_model(path).branches[0] for path in (tmp_path / "m", READY_MADE_PATH))
    # A component's sign is free, and differs between builds of LAPACK.
    np.testing.assert_allclose(np.abs(made.classifier.coef), np.abs(shipped.classifier.coef), atol=1e-4)
    np.testing.assert_allclose(made.reliability, shipped.reliability, rtol=1e-3)
