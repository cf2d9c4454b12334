"""Exporting a stored session as a table, as signal, or as a report."""

from collections.abc import Callable, Sequence
from pathlib import Path

from core.errors import InputError
from monitor.export import raw_eeg, table
from monitor.session.review import SessionReview
from monitor.storage.files import check_target
from monitor.storage.session_reader import StoredSession
from monitor.storage.signal_file import ENDINGS, check_ending


def export(session: Path, out: Path, overwrite: bool, warn: Callable[[str], None]) -> list[Path]:
    """Write a session in the format that the ending of `out` chooses, and return the files that were written.

    Signal whose channels or rate change on the way makes several files. Raises InputError for an unknown ending, or
    a file that is in the way. The session itself is never overwritten. `warn` is told of whatever is not kept.
    """
    check_ending(out, (".csv", *ENDINGS, ".html", ".pdf"))
    would_replace_session = overwrite and out.exists() and session.exists() and out.samefile(session)
    check_target(out, overwrite and not would_replace_session)
    ending = out.suffix.lower()
    stored = StoredSession(session)
    if stored.warning:
        warn(stored.warning)
    if ending in (".html", ".pdf"):
        # Only a report needs Matplotlib, which is slow to load.
        from monitor.export import pages
        from monitor.export.report import make_report

        report = make_report(SessionReview(session))
        write_report = pages.write_html if ending == ".html" else pages.write_pdf
        write_report(report, out)
    elif ending == ".csv":
        table.write([stored], out)
    else:
        return raw_eeg.write(stored, out, overwrite, warn)
    return [out]


def export_table(sessions: Sequence[Path], out: Path, overwrite: bool, warn: Callable[[str], None]) -> list[Path]:
    """Write several sessions' estimates as one table. Raises InputError unless `out` can be a new CSV file."""
    if out.suffix.lower() != ".csv":
        raise InputError(
            f"Several sessions go into one .csv table, or with --bids into a folder, and {out} is neither."
        )
    stored = [StoredSession(path) for path in sessions]
    check_target(out, overwrite and not any(out.exists() and out.samefile(path) for path in sessions))
    for session in stored:
        if session.warning:
            warn(session.warning)
    table.write(stored, out)
    return [out]
