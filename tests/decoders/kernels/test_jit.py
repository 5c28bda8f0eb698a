import os
import subprocess
import sys

import pytest

_PROGRAM = """
import numpy as np
from decoders.kernels.filters import filter_from_rest, filter_rows
from drivers.timing.smoothing import Smoother

halving = np.array([[0.5, 0, 0, 1, 0, 0]])
print(filter_from_rest(halving, np.array([[0.0], [6.0]]))[1, 0], Smoother("eeg", 4.0)(np.arange(3) / 4)[2])
print(filter_rows.stats.cache_path)
"""


@pytest.mark.slow
def test_kernels_run_where_no_folder_can_hold_their_cache(tmp_path):
    (tmp_path / "file").touch()
    nowhere = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "x"),
    }
    printed = subprocess.check_output([sys.executable, "-c", _PROGRAM], env=os.environ | nowhere, text=True)
    assert printed.split() == ["3.0", "0.5", "None"]
