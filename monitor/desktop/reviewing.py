"""The review page, and exporting from it."""

from pathlib import Path

from PySide6.QtWidgets import QWidget

from gui.dialogs import ask_file
from gui.review import Review
from monitor.desktop.stage import Stage
from monitor.export import export
from monitor.record import SessionRecord


def show_review(stage: Stage, record: SessionRecord, *others: QWidget) -> None:
    path = record.stored.path

    def write(name: str) -> None:
        stage.shell.tell(f"Writing {name}\u2026")
        stage.behind(
            lambda _: export(path, Path(name), overwrite=True),
            lambda paths: stage.shell.tell(f"\u2713 Wrote {', '.join(map(str, paths))}"),
        )

    def choose(ending: str) -> None:
        ask_file(stage.shell, "Export", str(path.absolute().with_suffix(f".{ending}")), write, ending)

    stage.leave()
    stage.show(Review(record, choose, *others))
