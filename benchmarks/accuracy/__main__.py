"""Accuracy on real recordings and on the simulator, and what the same code finds where there is nothing.

Name the parts to run (eeg, prior, days, fnirs, shuffled, realism, simulated, kind), or none for all. The recordings are
looked for in BCI_TEST_DATA.
"""

# The parts have a module of their own, because a worker process cannot import a package's __main__.
from benchmarks.accuracy.days import days
from benchmarks.accuracy.parts import eeg, fnirs, kind, shuffled, simulated
from benchmarks.accuracy.priors import prior
from benchmarks.accuracy.realism import realism
from benchmarks.common import run_parts

if __name__ == "__main__":
    run_parts([eeg, prior, days, fnirs, shuffled, realism, simulated, kind], without_data=[simulated, kind])
