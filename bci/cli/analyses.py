"""The options of ``bci analyze``. Each analysis shows only its own."""

import argparse
from collections.abc import Callable
from typing import Any

from bci.analysis.options import ANALYSES, STEPS
from bci.cli.values import Files, factors, number, window

_DURATIONS = {
    "glm": "to the next marker, or 5",
    "assr": "0.5",
    "pac": "to the next marker, or 15",
    "hrf": "to the next marker, or 10",
}
_BANDS = {"erd": "8:13,13:30", "pac": "5 Hz each, from 5 to 55"}


def _options(name: str) -> dict[str, tuple[str, Any, str]]:
    """The placeholder, type and help of each."""
    own = ANALYSES[name]
    steps = ", ".join(dict.fromkeys(step for kind in own.modalities for step in STEPS[kind]))
    return {
        "classes": ("MARKER=CLASS,...", str, "the markers that start a trial, such as T1=left,T2=right"),
        "duration": ("S", number, f"how long a trial's task or sound lasts ({_DURATIONS.get(name)})"),
        "window": ("START:END", window, "what is tested, in seconds after the marker (0.5:3.5)"),
        "baseline": ("START:END", window, "what it is set against (-1.5:-0.5)"),
        "bands": ("LOW:HIGH,...", str, f"of the EEG, in Hz ({_BANDS.get(name)})"),
        "power": ("morlet|hilbert|stft", str, "how power is estimated (morlet)"),
        "contrasts": ("A,B", str, "test class A less class B; may be repeated (all, of up to three classes)"),
        "basis": ("canonical|gaussian", str, "a fixed shape of the response, or a free one (canonical)"),
        "fit": ("robust|ols", str, "whether outliers count for less (robust)"),
        "noise": ("ar|white", str, "'white' ignores autocorrelation, and gives p-values that are too small (ar)"),
        "frequency": ("HZ", number, "of the clicks (40)"),
        "phase_band": ("LOW:HIGH", window, "of HbO, in Hz (0.06:0.5)"),
        "lags": ("START:END", window, "where the peak is looked for, in seconds after the EEG (0:15)"),
        "permutations": ("N", int, "of the tests over trials or people (1000)"),
        "surrogates": ("N", int, "shifts that a person's coupling is set against (200)"),
        "reference": ("HOW", str, "none, average, mastoids, laplacian, bipolar, channels, or pairs such as FC3-CP3"),
        "channels": ("NAME,...", str, "these EEG channels only; 'motor' is 35 over the motor areas"),
        "scalp": (
            "nearest|glm|tcca|none",
            str,
            f"how short pairs are regressed out ({'tcca' if name == 'pac' else 'glm'})",
        ),
        "aux": ("NAME,...", str, "auxiliary signals for tcca (whatever is called a breathing belt)"),
        "dpf": ("NM=FACTOR,...", factors, "path-length factors (from a formula for adults)"),
        "clean": ("STEP,...", str, f"any of {steps}; or none ({own.clean})"),
        "exclude": ("START:END", window, "seconds of the recording to leave out; may be repeated"),
    }


def add_analyses(analyze: argparse.ArgumentParser, add_inputs: Callable[[argparse.ArgumentParser], None]) -> None:
    analyses = analyze.add_subparsers(dest="analysis", required=True, metavar="ANALYSIS")
    for name, own in ANALYSES.items():
        parser, known = (
            analyses.add_parser(name, help=own.purpose, description=f"Analyse {own.purpose}."),
            _options(name),
        )
        add = parser.add_argument
        add(
            "files", nargs="+", action=Files, metavar="FILE", help="recordings or folders of them; a person is a folder"
        )
        add("--json", action="store_true", help="print the result as one JSON object")
        add("--report", metavar="F.html", help="write a page with the figures, and the tables beside it")
        add("--tables", metavar="DIR", help="write the tables, as CSV, to this folder")
        for key in own.options:
            (metavar, kind, meaning), flag = known[key], "contrast" if key == "contrasts" else key.replace("_", "-")
            action = "append" if key in ("contrasts", "exclude") else "store"
            add(f"--{flag}", dest=key, action=action, type=kind, metavar=metavar, help=meaning)
        add_inputs(parser)
        add = parser.add_argument_group("several people").add_argument
        add(
            "--people",
            type=str.lower,
            choices=("files", "folders"),
            help="what a person is (a sub- label, or a folder)",
        )
        add("--jobs", type=int, metavar="N", help="so many people at once; -1 is one on each core (1)")
        add("--dask", metavar="ADDRESS", help="or on the workers of this Dask scheduler")
        add("--seed", type=int, metavar="N", help="of the permutations (0)")
