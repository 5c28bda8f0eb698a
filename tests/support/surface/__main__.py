"""Record the surface of this version in a new file of tests/fixtures. Run it once, when the version is released."""

import json
import tempfile
from pathlib import Path

import bci
from tests.support import FIXTURES
from tests.support.loopback import confine_lsl
from tests.support.surface import command_line, python_api, results, session_files

_WIDTH = 160


def describe_surface(inputs):
    """The whole surface. ``inputs`` is a folder that ``results.write_inputs`` has filled."""
    presets = session_files.preset_texts()
    lines = command_line.describe(command_line.sample_lines())
    if refusals := command_line.refusals(lines):
        raise SystemExit("\n".join(["Give these flags a sample value in command_line.py:", *refusals]))
    return {
        "python": python_api.describe(python_api.public_names()),
        "command line": lines,
        "session keys": session_files.describe_keys(),
        "decoder words": session_files.describe_words(session_files.DECODER_WORDS),
        "presets": {
            name: {"lines": lines, "meaning": session_files.describe_session(lines)} for name, lines in presets.items()
        },
        "decision": results.describe_decision(),
        "results": {command: results.describe_result(command, inputs) for command in results.COMMANDS},
    }


def as_text(value, indent=""):
    """JSON in which whatever fits on a line has one line."""
    text = json.dumps(value)
    if len(text) <= _WIDTH or not isinstance(value, dict | list):
        return text
    inner = indent + " "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + as_text(item, inner) for item in value) + f"\n{indent}]"
    entries = [f"{inner}{json.dumps(key)}: {as_text(item, inner)}" for key, item in value.items()]
    return "{\n" + ",\n".join(entries) + f"\n{indent}}}"


def main():
    path = FIXTURES / f"surface-{bci.__version__}.json"
    if path.exists():
        raise SystemExit(f"{path} exists, and a released surface is never recorded again. Raise the version first.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        confine_lsl(folder)
        results.write_inputs(folder)
        text = as_text(describe_surface(folder))
    path.write_bytes(f"{text}\n".encode())
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
