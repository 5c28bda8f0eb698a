"""Calibrate on the simulated participant, decode them live, and check the recording by replaying it."""

import tempfile
from pathlib import Path

import bci


def announce(decision: bci.Decision) -> None:
    """Print each trial's final decision."""
    if decision.final:
        probability = max(decision.probabilities.values())
        print(f"cue {decision.cue}: {decision.label or 'no decision'} ({probability:.0%})", *decision.flags)


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    calibration = bci.demo(headless=True, out=folder, trials=1)["recording"]
    model = bci.train(calibration, {"left": "left", "right": "right"}, folder / "person.model")["model"]
    # With an amplifier the source would be "lsl:NAME", without a speed.
    bci.decode(model, "sim", speed=40, duration=70, on_decision=announce, record=folder / "live.xdf")
    print("mismatches in the replay:", bci.replay(folder / "live.xdf", model, verify=True)["n_mismatches"])
