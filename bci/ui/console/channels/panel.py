"""The console's panel on the quality of the channels: their head maps, or else their list."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QHBoxLayout, QStackedWidget, QVBoxLayout, QWidget

from bci.sensors.channel_quality import Sites
from bci.sensors.findings import Findings
from bci.ui.console import theme
from bci.ui.console.channels.head_map import HeadMap, LegendSymbol
from bci.ui.console.channels.site_list import SiteList
from bci.ui.console.fitting import FittedLabel
from drivers.core.stream_kinds import TITLES

_LEGEND = {"good": "good", "faulty": "fault", "unused": "unused", "left out": "left out", "dropped": "dropped"}


class Quality(theme.Panel):
    """The panel with a head map for each stream. A click on a site calls ``toggle`` with its name."""

    def __init__(self, all_sites: Sequence[Sites], toggle: Callable[[str], None] | None) -> None:
        self._pages = QStackedWidget()
        super().__init__("Quality", self._pages)
        self._can_drop = toggle is not None
        self._hint = self.note()
        self.heads = [HeadMap(sites, toggle) for sites in all_sites]
        self.list = SiteList([name for sites in all_sites for name in sites.names], toggle)
        self._captions = [FittedLabel(style="font-size: 12px") for _ in all_sites]
        self._maps = self._build_maps()
        self._pages.addWidget(self._maps)
        self._pages.addWidget(self.list)
        self.show_list(False)

    def _build_maps(self) -> QWidget:
        maps = QWidget()
        column = theme.tight(QVBoxLayout(maps), 2)
        grid = theme.tight(QGridLayout(), 0)
        column.addLayout(grid, 1)
        for index, (head, caption) in enumerate(zip(self.heads, self._captions, strict=True)):
            caption.setAlignment(Qt.AlignmentFlag.AlignCenter)
            grid.addWidget(head, 0, index)
            grid.addWidget(caption, 1, index)
            grid.setColumnStretch(index, 1)
        grid.setRowStretch(0, 1)
        legend = theme.tight(QHBoxLayout(), 1)
        column.addLayout(legend)
        legend.addStretch()
        for state, text in _LEGEND.items():
            legend.addWidget(LegendSymbol(state))
            legend.addWidget(theme.label(text, theme.TINY))
            legend.addStretch()
        return maps

    def show_list(self, is_wanted: bool) -> None:
        """Show the list in place of the maps, or the maps again."""
        self._pages.setCurrentWidget(self.list if is_wanted else self._maps)
        if self._can_drop:
            self._hint.setText("untick a channel to drop it" if is_wanted else "click a channel to drop it")
        else:
            self._hint.setText("" if is_wanted else "point at a channel for more")
        self._write_list()

    def show_findings(self, by_stream: Sequence[Findings]) -> None:
        """Redraw the maps and their captions, or the list."""
        for head, caption, findings in zip(self.heads, self._captions, by_stream, strict=True):
            head.findings = findings
            head.update()
            caption.setText(findings.caption(TITLES[head.sites.info.kind]))
        self._write_list()

    def _write_list(self) -> None:
        if self._pages.currentWidget() is self.list:
            self.list.show_findings([head.findings for head in self.heads])
