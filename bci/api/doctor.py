"""``bci doctor``. It imports no dependency itself, since any of them may be what is broken."""

from bci.diagnostics import checks
from bci.results import DoctorResult

# The packages that most commands need, each with a module that shows whether it works.
_PACKAGES = {
    "numpy": "numpy",
    "scipy": "scipy.signal",
    "llvmlite": "llvmlite.binding",
    "numba": "numba",
    "joblib": "joblib",
    "scikit-learn": "sklearn",
    "mne": "mne",
    "pyxdf": "pyxdf",
    "h5py": "h5py",
    "antio": "antio",
    "pyserial": "serial.tools.list_ports",
    "pylsl": "pylsl",
    "matplotlib": "matplotlib",
    "jinja2": "jinja2",
    "pydantic": "pydantic",
    "tomli-w": "tomli_w",
    "rich": "rich",
    "threadpoolctl": "threadpoolctl",
}
# What only some commands need, by the group of its check.
_OPTIONAL = {
    "export": {"edfio": "edfio", "pybv": "pybv", "mne-bids": "mne_bids"},
    "analyses": {"PyWavelets": "pywt", "tensorly": "tensorly.decomposition"},
}


def doctor() -> DoctorResult:
    """Check libraries, ports, display and sound. Each of the ``checks`` that fails has its ``fix``.

    ``ok`` is false only if something is broken that every use needs.
    """
    done = [checks.python(), *checks.packages(_PACKAGES, _OPTIONAL)]
    working = {check["name"] for check in done if check["ok"]}
    if "numpy" in working:
        done += checks.vendor_libraries()
    if {"numpy", "pyserial"} <= working:
        done += checks.serial_ports()
    done += [
        checks.lsl_ports(),
        checks.current_folder(),
        checks.display(),
        checks.optional_package("display", "console", "pyqtgraph"),
        checks.sound_output(),
        checks.speech(),
        checks.optional_package("sound", "files", "av"),
    ]
    return {"ok": all(check["ok"] for check in done if check["required"]), "checks": done, "notes": []}
