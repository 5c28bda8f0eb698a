"""Rendering a report's template into its file. Every template extends page.html."""

import re
from datetime import datetime
from pathlib import Path
from typing import Any

from bci._version import __version__
from bci.outputs import new_file

REPORT_START = re.compile(rb"<!DOCTYPE html>\r?\n<!-- hybrid-bci -->")  # how every report begins


def write_report(path: Path, template: str, notes: list[str], /, *, grows: bool = False, **values: Any) -> None:
    """Render ``template`` with ``values``, and write it to ``path``. ``notes`` and ``grows`` are as for ``new_file``.

    The values are escaped, so a user's text is never taken for HTML.
    """
    from jinja2 import Environment, PackageLoader, StrictUndefined

    templates = Environment(loader=PackageLoader("bci.reports", "."), autoescape=True, undefined=StrictUndefined)
    made = f"{datetime.now().astimezone():%Y-%m-%d %H:%M %z}"
    text = templates.get_template(template).render(made=made, version=__version__, **values)
    with new_file(path, notes, grows=grows) as file:
        file.write(text.encode("utf-8", "replace"))
