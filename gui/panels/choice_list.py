"""A list to choose one thing from."""

from collections.abc import Mapping

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QListWidget


class ChoiceList(QListWidget):
    """Lines of plain text, each with a key. The selection outlasts a refresh."""

    chosen = Signal(str)  # the key of a line that the user has selected

    def __init__(self) -> None:
        super().__init__()
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setUniformItemSizes(True)
        self._lines: dict[str, str] = {}
        self.currentRowChanged.connect(self._announce)

    @property
    def key(self) -> str | None:
        """The key of the selected line, if one is selected."""
        return list(self._lines)[self.currentRow()] if self.currentRow() >= 0 else None

    def offer(self, lines: Mapping[str, str], key: str | None) -> None:
        """Show these lines, by key, and select the one of `key` if it is among them."""
        self.blockSignals(True)
        if list(lines.items()) != list(self._lines.items()):
            self._lines = dict(lines)
            self.clear()
            self.addItems(list(lines.values()))
        self.setCurrentRow(list(lines).index(key) if key is not None and key in lines else -1)
        self.blockSignals(False)

    def _announce(self) -> None:
        if self.key is not None:
            self.chosen.emit(self.key)
