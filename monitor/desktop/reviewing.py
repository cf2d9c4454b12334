"""The review page, and exporting from it."""

from collections.abc import Sequence
from pathlib import Path

from PySide6.QtWidgets import QWidget

from gui.pages.review import Review
from gui.panels.dialogs import ask_file
from monitor.desktop.navigator import Navigator
from monitor.export import export
from monitor.session.review import SessionReview


def show_review(navigator: Navigator, record: SessionReview, *others: QWidget) -> None:
    """Go to the review page of a stored session. `others` are more buttons for its footer."""
    path = record.stored.path

    def choose_file(ending: str) -> None:
        suggestion = path.absolute().with_suffix(f".{ending}")
        ask_file(navigator.shell, "Export", str(suggestion), write, saving=ending)

    def write(name: str) -> None:
        navigator.shell.tell(f"Writing {name}\u2026")
        # The file dialog has already asked whether to overwrite.
        warnings: list[str] = []

        def tell_written(paths: Sequence[Path]) -> None:
            navigator.shell.tell("\n".join([f"\u2713 Wrote {', '.join(map(str, paths))}", *warnings]))

        navigator.behind(lambda _: export(path, Path(name), overwrite=True, warn=warnings.append), tell_written)

    navigator.leave()
    navigator.show(Review(record, choose_file, *others))
    navigator.shell.tell(record.stored.warning)
