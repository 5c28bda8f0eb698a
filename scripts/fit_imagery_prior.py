"""Fit the ready-made prior, ``imagery``, to PhysioNet's EEG Motor Movement/Imagery data.

    python scripts/fit_imagery_prior.py EEGMMIDB_FOLDER bci/training/imagery.model

The folder holds a subfolder for each person, such as S001, with the runs of imagined left and right fists. The result
is the model of ``bci train --population``, with its credit. It holds fitted parameters, and no sample of EEG.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import bci
from bci.training.prior import READY_MADE
from decoders.model import Model
from decoders.model_file import load_model, model_bytes

# The people that the packaged prior is fitted to. Any others can serve as a test of it.
PEOPLE = ("S001", "S003", "S005", "S007", "S009", "S011", "S013", "S015", "S017", "S019", "S021", "S023")
RUNS = (4, 8, 12)
CREDIT = (
    "Fitted to the EEG Motor Movement/Imagery Dataset (eegmmidb) on PhysioNet, by Schalk, McFarland, Hinterberger, "
    "Birbaumer and Wolpaw (2004), which is under the Open Data Commons Attribution License 1.0."
)


def fit_prior(folder: Path) -> Model:
    """The population's model of ``PEOPLE``, whose markers are the names of its classes."""
    files = [folder / person / f"{person}R{run:02}.edf" for person in PEOPLE for run in RUNS]
    with tempfile.TemporaryDirectory() as scratch:
        result = bci.train(files, {"T1": "left", "T2": "right"}, Path(scratch, "population.model"), population=True)
        model = load_model(Path(result["model"]))
    record = model.training | {"name": READY_MADE, "credit": CREDIT, "people": list(PEOPLE)}
    return replace(model, markers={name: name for name in model.classes}, training=record)


def main() -> None:
    """Fit the prior, and write it where the command line says."""
    parser = argparse.ArgumentParser(description="Fit the ready-made prior of left against right imagery.")
    parser.add_argument("folder", type=Path, help="the eegmmidb recordings")
    parser.add_argument("output", type=Path, help="the model to write, which replaces any there is")
    arguments = parser.parse_args()
    model = fit_prior(arguments.folder)
    arguments.output.write_bytes(model_bytes(model))
    print(f"AUC {model.training['held_out']['auc']:.3f} on people that were held out")


if __name__ == "__main__":
    main()
