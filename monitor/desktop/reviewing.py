"""The review page, and exporting from it."""

from pathlib import Path

from PySide6.QtWidgets import QWidget

from gui.pages.review import Review
from gui.panels.dialogs import ask_file
from monitor.desktop.navigator import Navigator
from monitor.export import export
from monitor.session.review import SessionReview


def show_review(navigator: Navigator, record: SessionReview, *others: QWidget) -> None:
    path = record.stored.path

    def write(name: str) -> None:
        navigator.shell.tell(f"Writing {name}\u2026")
        navigator.behind(
            lambda _: export(path, Path(name), overwrite=True),
            lambda paths: navigator.shell.tell(f"\u2713 Wrote {', '.join(map(str, paths))}"),
        )

    def choose(ending: str) -> None:
        ask_file(navigator.shell, "Export", str(path.absolute().with_suffix(f".{ending}")), write, ending)

    navigator.leave()
    navigator.show(Review(record, choose, *others))
