"""Changing a trained model's adaptation, against models that were trained with it."""

from dataclasses import replace

import numpy as np
import pytest

from bci.errors import InputError
from bci.training.adapting import with_adaptation
from tests.support.builders import dataset, finals, fit, method, planted, reloaded


def probabilities(model, streams):
    return np.array([decision.probabilities["a"] for decision in finals(model, streams)])


@pytest.mark.slow
@pytest.mark.parametrize("decoder", ["auto", "csp"])
def test_centring_can_be_switched_on_and_off_and_learning_too(decoder, tmp_path):
    eeg, cues = planted(24, seed=1, gain=0.8)
    steady = [eeg, cues]
    drifted = [replace(eeg, samples=eeg.samples * np.linspace(0.7, 1.4, eeg.info.n_channels)), cues]

    def harm_of_drift(model):
        return abs(probabilities(model, drifted) - probabilities(model, steady))[12:].mean()

    def trained(adapt):
        return fit(dataset(planted(40, gain=0.8), settings=method(decoder=decoder, adapt=adapt)))

    fixed = trained("none")
    centring = with_adaptation(fixed, "centre")
    assert harm_of_drift(centring) < harm_of_drift(fixed) / 1.5
    assert harm_of_drift(trained("centre")) < harm_of_drift(with_adaptation(trained("centre"), "none")) / 1.5
    assert probabilities(with_adaptation(centring, "none"), drifted) == pytest.approx(probabilities(fixed, drifted))
    assert centring.sha256 == reloaded(centring, tmp_path).sha256 and centring.training["settings"]["adapt"] == "centre"
    assert with_adaptation(centring, "centre") is centring
    learning = with_adaptation(centring, "labels")
    assert not np.allclose(probabilities(learning, steady)[1:], probabilities(centring, steady)[1:], rtol=1e-3)
    assert with_adaptation(learning, "centre").branches[0].learning is None


@pytest.mark.slow
def test_what_training_would_refuse_is_refused(hybrid):
    model = hybrid.model
    concatenated = replace(model, training={"settings": {"fusion": "concatenation"}})
    with pytest.raises(InputError, match="updates each modality alone"):
        with_adaptation(concatenated, "labels")
    eeg = model.branches[0]
    of_many = replace(model, branches=(replace(eeg, front=replace(eeg.front, trust=0.0)),))
    with pytest.raises(InputError, match="has to centre itself"):
        with_adaptation(of_many, "none")
