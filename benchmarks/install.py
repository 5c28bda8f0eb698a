"""Whether the last commit works once it is installed: from a wheel, from git, read-only, and with a broken Qt.

It makes two environments for the Python that runs it, and pip fetches their dependencies.
"""

import json
import os
import shutil
import stat
import subprocess
import sys
import tarfile
import time
import venv
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.common import Target, run_targets

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("bci/", "decoders/", "drivers/", "paradigms/")
# Root writes whatever a file's mode says, unless it gives up that right.
_BOUND_BY_MODES = ["setpriv", "--inh-caps=-dac_override", "--bounding-set=-dac_override"]
_NOT_INHERITED = ("PYTHON", "NUMBA_", "XDG_", "MPL", "VIRTUAL_ENV")
_CLASSES = ("--classes", "left,right")


class Installed:
    """A new environment, whose programs run in an empty folder."""

    def __init__(self, folder: Path, requirement: str) -> None:
        self.environment, self.work = folder / "environment", folder / "work"
        self.scripts = self.environment / ("Scripts" if os.name == "nt" else "bin")
        self.work.mkdir(parents=True)
        venv.create(self.environment, with_pip=True, symlinks=os.name != "nt")
        _output(self.scripts / "python", "-m", "pip", "install", "--quiet", requirement)

    def run(
        self, program: str, *arguments: object, prefix: Sequence[str] = (), **variables: str
    ) -> tuple[int, str, str]:
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(_NOT_INHERITED)}
        command = [*prefix, str(self.scripts / program), *map(str, arguments)]
        done = subprocess.run(command, cwd=self.work, env=inherited | variables, capture_output=True, text=True)
        return done.returncode, done.stdout, done.stderr

    def bci(self, *arguments: object, **keywords: Any) -> dict[str, Any]:
        """The command's result; empty if it failed."""
        started = time.perf_counter()
        code, out, err = self.run("bci", *arguments, "--json", **keywords)
        print(
            f"bci {' '.join(map(str, arguments))}: exit {code} after {time.perf_counter() - started:.1f} s", flush=True
        )
        print(err if code else "", end="")
        return {} if code else json.loads(out)

    def demo(self, title: str, **keywords: Any) -> Target:
        accuracy = self.bci("demo", "--headless", **keywords).get("accuracy", 0)
        return Target(f"The simulated demo's accuracy, {title}", accuracy, least=0.7)

    def compiled(self) -> list[Path]:
        return list(self.environment.rglob("*.nb[ic]"))


def _output(*command: object) -> str:
    return subprocess.run([*map(str, command)], check=True, stdout=subprocess.PIPE, text=True).stdout


@cache
def _clone(folder: Path) -> Path:
    _output("git", "clone", "--quiet", ROOT, folder / "clone")
    print("Commit", _output("git", "-C", folder / "clone", "rev-parse", "--short", "HEAD"), end="")
    return folder / "clone"


@cache
def _built(folder: Path) -> tuple[Path, Path]:
    """The source archive, and the wheel that is built from it."""
    _output(sys.executable, "-m", "build", "--outdir", folder / "dist", _clone(folder))
    return next(folder.glob("dist/*.tar.gz")), next(folder.glob("dist/*.whl"))


@cache
def _from_wheel(folder: Path) -> Installed:
    return Installed(folder / "from wheel", str(_built(folder)[1]))


@cache
def _from_git(folder: Path) -> Installed:
    return Installed(folder / "from git", f"git+{_clone(folder).as_uri()}")


def _differences(title: str, names: set[str]) -> Target:
    print(*sorted(names), sep="\n", end="\n" * bool(names))
    return Target(title, len(names), most=0)


def contents(folder: Path) -> list[Target]:
    tracked = set(_output("git", "-C", _clone(folder), "ls-files").splitlines())
    with tarfile.open(_built(folder)[0]) as source, zipfile.ZipFile(_built(folder)[1]) as built:
        in_source = {member.name.partition("/")[2] for member in source if member.isfile()}
        in_wheel = {name.rpartition(".dist-info/")[2] for name in built.namelist()}
    wanted = {name for name in tracked if name.startswith(PACKAGES)}
    wanted |= {"licenses/LICENSE", "METADATA", "RECORD", "WHEEL", "entry_points.txt", "top_level.txt"}
    return [
        _differences("Files that the wheel lacks, or should not have", in_wheel ^ wanted),
        _differences("Files that the source archive lacks", {name for name in tracked if name[0] != "."} - in_source),
    ]


def wheel(folder: Path) -> list[Target]:
    return [_from_wheel(folder).demo("from a wheel")]


def git(folder: Path) -> list[Target]:
    return [_from_git(folder).demo("from a git URL")]


@contextmanager
def _read_only(*folders: Path) -> Iterator[None]:
    paths = [path for folder in folders for path in (folder, *folder.rglob("*")) if not path.is_symlink()]
    modes = {path: stat.S_IMODE(path.stat().st_mode) for path in paths}
    try:
        for path, mode in modes.items():
            path.chmod(mode & ~0o222)
        yield
    finally:
        for path, mode in modes.items():
            path.chmod(mode)


def _timestamps(home: Path) -> dict[Path, int]:
    return {path: path.stat().st_mtime_ns for path in home.rglob("*.nb[ic]")}


def readonly(folder: Path) -> list[Target]:
    """Both installs, without the kernels that earlier parts compiled. It needs POSIX modes, and as root setpriv."""
    prefix = _BOUND_BY_MODES if os.name == "posix" and os.geteuid() == 0 else []
    targets = []
    for title, installed in (("wheel", _from_wheel(folder)), ("git", _from_git(folder))):
        for path in installed.compiled():
            path.unlink()
        home, locked = installed.work.parent / "home", installed.work.parent / "locked home"
        home.mkdir()
        locked.mkdir()
        with _read_only(installed.environment, locked):
            for place in (next(installed.environment.rglob("site-packages/decoders/__pycache__")), locked):
                trial = installed.run("python", "-c", "import sys; open(sys.argv[1], 'x')", place / "x", prefix=prefix)
                if "PermissionError" not in trial[2]:
                    sys.exit(f"'{place}' could not be made read-only. {trial[2]}")
            targets.append(installed.demo(f"{title}, read-only", prefix=prefix, HOME=str(home)))
            first = _timestamps(home)
            targets += [
                Target(f"Files of kernels cached in the home folder, {title}", len(first), least=1),
                installed.demo(f"{title}, read-only, again", prefix=prefix, HOME=str(home)),
                Target(
                    f"Those written again by the second start, {title}",
                    len(_timestamps(home).items() - first.items()),
                    most=0,
                ),
                installed.demo(f"{title}, read-only, with a read-only home", prefix=prefix, HOME=str(locked)),
            ]
    return targets


def qt(folder: Path) -> list[Target]:
    """Qt's core library is deleted, as if the system lacked something that it needs. There seems to be a display."""
    installed = _from_wheel(folder)
    for path in list(next(installed.environment.rglob("site-packages/PySide6")).rglob("*Qt*Core.*")):
        if path.name.startswith(("libQt6Core", "Qt6Core", "QtCore.framework")):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    if "ImportError" not in installed.run("python", "-c", "import PySide6.QtWidgets")[2]:
        sys.exit("Qt still loads.")
    failed = set()

    def bci(*arguments: object) -> dict[str, Any]:
        if not (result := installed.bci(*arguments, QT_QPA_PLATFORM="offscreen")):
            failed.add(" ".join(map(str, arguments)))
        return result

    demo = bci("demo", "--headless", "--trials", 4)
    recording, model = demo.get("recording"), demo.get("model")
    bci("info", recording)
    bci("train", recording, *_CLASSES, "-o", "me.model")
    bci("evaluate", recording, *_CLASSES, "--report", "evaluation.html")
    bci("assess", recording, *_CLASSES, "--report", "assessment.html")
    bci("replay", recording, "--model", model, "--verify")
    bci("decode", "--model", model, "--source", "sim", "--speed", 10, "--duration", 30, "--record", "live.xdf")
    bci("monitor", "--source", "sim", "--headless", "--duration", 2)
    bci("init", "motor-imagery", "-o", "s.toml")
    bci("run", "s.toml", "--simulate", "--headless")
    bci("ask", "--simulate", "yes", "--headless", "--seed", 0)
    for analysis in ("erd", "glm"):
        bci("analyze", analysis, recording, *_CLASSES, "--report", f"{analysis}.html")
    for name in ("edf", "fif", "snirf", "bids"):
        bci("export", "live.xdf", "--to", name, "-o", f"as-{name}")
    bci("devices")
    working = {check["name"]: check["ok"] for check in bci("doctor").get("checks", ())}
    code, _, message = installed.run("bci", "run", "s.toml", "--simulate", QT_QPA_PLATFORM="offscreen")
    print(f"bci run s.toml --simulate: exit {code}\n{message}", end="")
    is_told = working.get("window") is False and code == 2 and "bci doctor" in message and "Traceback" not in message
    return [
        _differences("Headless commands that fail without Qt", failed),
        Target("The doctor and a session with windows say that Qt is broken", is_told, least=1),
    ]


if __name__ == "__main__":
    run_targets([contents, wheel, git, readonly, qt])
