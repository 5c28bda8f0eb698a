"""What the tests and the benchmarks share: places, builders, stand-ins and reference implementations."""

import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
DATA = Path(os.environ.get("BCI_TEST_DATA", ROOT.parent / "shared" / "data"))  # the public recordings
BCI = [sys.executable, "-m", "bci"]
