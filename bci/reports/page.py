"""What every report shares: its frame, and how it is written."""

import re
from datetime import datetime
from pathlib import Path
from typing import Any

from bci._version import __version__
from bci.outputs import new_file

REPORT_START = re.compile(rb"<!DOCTYPE html>\r?\n<!-- hybrid-bci -->")


def write_report(path: Path, template: str, notes: list[str], /, *, grows: bool = False, **values: Any) -> None:
    """Whatever ``values`` hold is shown as text."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    pages = Environment(loader=PackageLoader("bci.reports", "."), autoescape=True, undefined=StrictUndefined)
    made = f"{datetime.now().astimezone():%Y-%m-%d %H:%M %z}"
    text = pages.get_template(template).render(made=made, version=__version__, **values)
    with new_file(path, notes, grows=grows) as file:
        file.write(text.encode("utf-8", "replace"))
