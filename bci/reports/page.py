"""What every report shares: its frame, its figures, and how it is written."""

import base64
import io
import re
from datetime import datetime
from pathlib import Path
from typing import Any

from bci._version import __version__
from bci.outputs import new_file

BLUE, ORANGE = "#0072b2", "#d55e00"  # Okabe and Ito's, for white paper
REPORT_START = re.compile(rb"<!DOCTYPE html>\r?\n<!-- hybrid-bci -->")


def embedded(figure: Any) -> str:
    """A matplotlib figure as the ``src`` of an image."""
    data = io.BytesIO()
    figure.savefig(data, format="svg", metadata={"Creator": None, "Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(data.getvalue()).decode()


def write_report(path: Path, template: str, notes: list[str], /, *, grows: bool = False, **values: Any) -> None:
    """Whatever ``values`` hold is shown as text."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    pages = Environment(loader=PackageLoader("bci.reports", "."), autoescape=True, undefined=StrictUndefined)
    made = f"{datetime.now().astimezone():%Y-%m-%d %H:%M %z}"
    text = pages.get_template(template).render(made=made, version=__version__, **values)
    with new_file(path, notes, grows=grows) as file:
        file.write(text.encode("utf-8", "replace"))
