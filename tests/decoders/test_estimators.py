"""One contract for every decoder as a scikit-learn classifier."""

import pickle
import re

import mne
import numpy as np
import pytest
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from decoders import EegClassifier, FnirsClassifier
from decoders.designs import EEG_DESIGNS, FNIRS_DESIGNS
from tests.support.builders import ROOT

EVERY = [EegClassifier(100.0, decoder=name) for name in EEG_DESIGNS]
EVERY += [FnirsClassifier(5.0, decoder=name, short=[3]) for name in FNIRS_DESIGNS]


def epochs(estimator, n_classes=2, seed=0):
    rng = np.random.default_rng(seed)
    labels = np.arange(8 * n_classes) % n_classes
    if isinstance(estimator, EegClassifier):
        data = 10 * rng.standard_normal((len(labels), 5, 250))
        data[np.arange(len(labels)), labels] *= 0.4
    else:
        data = 0.2 * rng.standard_normal((len(labels), 8, 65))
        data[np.arange(len(labels)), 2 * labels] += np.clip(np.arange(65) - 15, 0, 20) / 20
    return data, np.array(["left", "right", "toes"])[labels]


@pytest.mark.slow
@pytest.mark.parametrize("estimator", EVERY, ids=repr)
def test_the_contract(estimator):
    data, labels = epochs(estimator, 3)
    test, truth = epochs(estimator, 3, seed=1)
    estimator = clone(estimator)
    with pytest.raises(NotFittedError):
        estimator.predict(test)
    given = estimator.get_params()
    before = data.copy()
    assert is_classifier(estimator) and estimator.fit(data, labels) is estimator
    assert estimator.get_params() == given and np.array_equal(data, before)
    probabilities = estimator.predict_proba(test)
    assert estimator.score(test, truth) == 1 and np.allclose(probabilities.sum(axis=1), 1)
    assert np.array_equal(estimator.classes_[probabilities.argmax(axis=1)], truth)
    assert np.array_equal(pickle.loads(pickle.dumps(estimator)).predict_proba(test[::-1]), probabilities[::-1])
    test[0] = 0.0
    assert estimator.predict_proba(test[:1]) == pytest.approx(1 / 3) and np.isnan(estimator.transform(test[:1])).all()
    with pytest.raises(ValueError, match="shape"):
        estimator.predict(test[:, 1:])


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [EVERY[0], EVERY[len(EEG_DESIGNS)]], ids=repr)
def test_pipelines_cross_validation_and_grid_search(estimator):
    data, labels = epochs(estimator)
    assert cross_val_score(estimator, data, labels, cv=3, scoring="roc_auc").mean() == 1
    assert cross_val_score(make_pipeline(estimator, LogisticRegression()), data, labels, cv=3).mean() > 0.9
    assert GridSearchCV(estimator, {"reject": ["none", "trials"]}, cv=3).fit(data, labels).best_score_ > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [EVERY[0], EVERY[2], EVERY[len(EEG_DESIGNS)]], ids=repr)
def test_mnes_units_give_the_same_probabilities(estimator):
    data, labels = epochs(estimator)
    ours, si = (clone(estimator).fit(data * unit, labels).predict_proba(data * unit) for unit in (1, 1e-6))
    np.testing.assert_allclose(si, ours, atol=1e-6)
    assert (clone(estimator).fit(data, labels).predict_proba(data * 1e-6) == 0.5).all()


def test_mnes_epochs_and_the_commands_words_are_taken():
    data, labels = epochs(EVERY[0])
    names = ["EEG C3-Ref", "c4", "Cz.", "Pz", "Fz"]
    data[:, 4] *= 30
    given = mne.EpochsArray(data * 1e-6, mne.create_info(names, 100.0, "eeg"), verbose="error")
    estimator = EegClassifier(100.0, decoder="CSP", ch_names=names, reference="car", bands="8:13,13:30")
    assert cross_val_score(estimator, given, labels, cv=3).mean() == 1
    assert estimator.fit(given, labels).notes_ == ["Left out as noisy: FZ."]


EEG = EegClassifier(100.0, decoder="csp", ch_names=["C3", "C4", "Cz", "Pz", "Fz"])
FNIRS = FnirsClassifier(5.0, short=[3])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "keyword", "written", "meant"),
    [
        (EEG, "reference", "none", None),
        (EEG, "reference", "Cz;cz", ["Cz"]),
        (EEG, "channels", "None", None),
        (EEG, "eog", "none", None),
        (EEG, "reject", "Trials", "trials"),
        (EEG, "bands", ["8:13", "13-30"], [(8, 13), (13, 30)]),
        (EEG, "window", "0,5:2", (0.5, 2)),
        (EEG, "decoder", "Band_Power", "band-power"),
        (FNIRS, "scalp", "GLM", "glm"),
        (FNIRS, "reject", " NONE", "none"),
        (FNIRS, "decoder", "Hemoglobin", "haemoglobin"),
    ],
)
def test_every_spelling_of_the_command_is_taken(estimator, keyword, written, meant):
    data, labels = epochs(estimator)
    fitted = clone(estimator).set_params(**{keyword: written}).fit(data, labels)
    expected = clone(estimator).set_params(**{keyword: meant}).fit(data, labels)
    assert np.array_equal(fitted.transform(data), expected.transform(data))
    assert fitted.get_params()[keyword] == written


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        (EEG, {"reject": "all"}, "`reject` must be one of none, channels, trials"),
        (EEG, {"bands": "alpha"}, "`bands` is LOW:HIGH"),
        (EEG, {"decoder": "hb-csp"}, "`decoder` must be one of auto, tangent"),
        (EEG, {"decoder": "csp,+tangent"}, "`decoder` must be one of auto, tangent"),
        (FNIRS, {"decoder": "csp"}, "`decoder` must be one of auto, haemoglobin"),
        (FNIRS, {"window": "4"}, "`window`: '4' is not START:END"),
    ],
)
def test_an_error_names_the_parameter(estimator, options, message):
    with pytest.raises(ValueError, match=message):
        clone(estimator).set_params(**options).fit(*epochs(estimator))


@pytest.mark.parametrize(("kind", "keyword"), [(EegClassifier, "scalp"), (FnirsClassifier, "stop_at")])
def test_an_option_that_a_classifier_lacks_is_a_type_error(kind, keyword):
    with pytest.raises(TypeError, match=f"unexpected keyword argument '{keyword}'"):
        kind(100.0, **{keyword: None})


def test_the_manuals_example_runs(capsys):
    section = (ROOT / "docs" / "decoders.md").read_text("utf-8").partition("## In scikit-learn")[2]
    exec(re.search(r"```python\n(.*?)```", section, re.S)[1], {})
    assert capsys.readouterr().out == "[1. 1. 1. 1. 1.]\n"
