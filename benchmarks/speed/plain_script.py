"""What a user would write in place of ``bci evaluate --modality eeg``, with pyxdf, SciPy and pyRiemann.

It takes the path of an XDF file with the cues "left" and "right", and prints the AUC over six folds in time order.
"""

import sys

import numpy as np
import pyxdf
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfilt
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline


def main(path: str) -> None:
    """Load, band-pass, cut epochs, and cross-validate."""
    streams, _ = pyxdf.load_xdf(path, select_streams=[{"type": "EEG"}, {"type": "Markers"}])
    by_type = {stream["info"]["type"][0]: stream for stream in streams}
    eeg = by_type["EEG"]
    sfreq = float(eeg["info"]["nominal_srate"][0])
    filtered = sosfilt(butter(4, (8, 32), "bandpass", fs=sfreq, output="sos"), eeg["time_series"].T)

    markers = np.array(by_type["Markers"]["time_series"])[:, 0]
    is_cue = np.isin(markers, ("left", "right"))
    labels = markers[is_cue] == "right"
    starts = np.searchsorted(eeg["time_stamps"], by_type["Markers"]["time_stamps"][is_cue] + 0.5)
    epochs = np.array([filtered[:, start : start + round(3 * sfreq)] for start in starts])

    covariances = Covariances("oas").transform(epochs)  # once, since no label touches them
    classifier = make_pipeline(TangentSpace(), LogisticRegression())
    margins = cross_val_predict(classifier, covariances, labels, cv=KFold(6), method="decision_function")
    print(roc_auc_score(labels, margins))


if __name__ == "__main__":
    main(sys.argv[1])
