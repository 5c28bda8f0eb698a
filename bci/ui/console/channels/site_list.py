"""The console's list of all electrodes and optical pairs, in which each can be dropped and taken back."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QAbstractItemView, QListWidget, QListWidgetItem, QSizePolicy

from bci.sensors.findings import Findings
from bci.ui.console import theme

_NAME = Qt.ItemDataRole.UserRole


class SiteList(QListWidget):
    """A row for each site with all that is known of it. A click on a row calls ``toggle`` with the site's name.

    A row's tick shows what the session has confirmed, and not what was clicked.
    """

    def __init__(self, names: Sequence[str], toggle: Callable[[str], None] | None) -> None:
        super().__init__()
        theme.keyless(self)
        self.setWordWrap(True)
        self.setTextElideMode(Qt.TextElideMode.ElideNone)
        self.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self._can_drop = toggle is not None
        for name in names:
            row = QListWidgetItem(name, self)
            row.setData(_NAME, name)
            row.setFlags(Qt.ItemFlag.ItemIsEnabled)
        if toggle:
            self.itemClicked.connect(lambda row: toggle(row.data(_NAME)))

    def show_findings(self, by_stream: Sequence[Findings]) -> None:
        """Write the rows. The streams' sites are in the order of the names."""
        sites = [(name, findings) for findings in by_stream for name in findings.names]
        for index, (name, findings) in enumerate(sites):
            row = self.item(index)
            row.setText(f"{name}: {findings.describe(name)}")
            row.setForeground(theme.brush(theme.STATE_COLOURS.get(findings.state(name), theme.INK)))
            if self._can_drop:
                row.setCheckState(Qt.CheckState.Unchecked if name in findings.dropped else Qt.CheckState.Checked)
