"""A stored session as a table, as signal, or as a report."""

from pathlib import Path

from monitor.export import raw_eeg, table
from monitor.session.review import SessionReview
from monitor.storage.files import check_target
from monitor.storage.session_reader import StoredSession
from monitor.storage.signal_file import ENDINGS, check_ending


def export(session: Path, out: Path, overwrite: bool) -> list[Path]:
    """The format follows the ending. Returns what was written."""
    check_ending(out, (".csv", *ENDINGS, ".html", ".pdf"))
    check_target(out, overwrite and not (out.exists() and session.exists() and out.samefile(session)))
    ending = out.suffix.lower()
    if ending in (".html", ".pdf"):
        from monitor.export import pages
        from monitor.export.report import make_report

        (pages.write_html if ending == ".html" else pages.write_pdf)(make_report(SessionReview(session)), out)
    elif ending == ".csv":
        table.write(StoredSession(session), out)
    else:
        return raw_eeg.write(StoredSession(session), out, overwrite)
    return [out]
