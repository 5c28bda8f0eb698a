"""What is left of the accuracy on real recordings when electrodes or fNIRS pairs fail.

Name the parts to run (electrodes, pairs), or none for all. The recordings are looked for in BCI_TEST_DATA.
"""

from benchmarks.common import run_parts
from benchmarks.faults.electrodes import electrodes
from benchmarks.faults.pairs import pairs

if __name__ == "__main__":
    run_parts([electrodes, pairs], without_data=[])
