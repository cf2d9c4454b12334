"""Exporting a stored session as a table, as signal, or as a report."""

from collections.abc import Callable, Sequence
from pathlib import Path

from core.errors import InputError
from monitor.export import raw_eeg, table
from monitor.export.report import Report, make_report, make_stay_report
from monitor.session.review import SessionReview
from monitor.storage.files import check_target
from monitor.storage.session_reader import StoredSession
from monitor.storage.signal_file import ENDINGS, check_ending

_REPORTS = ".html", ".pdf"


def export(session: Path, out: Path, overwrite: bool, warn: Callable[[str], None]) -> list[Path]:
    """Write a session in the format that the ending of `out` chooses, and return the files that were written.

    Signal whose channels or rate change on the way makes several files. Raises InputError for an unknown ending, or
    a file that is in the way. The session itself is never overwritten. `warn` is told of whatever is not kept.
    """
    check_ending(out, (".csv", *ENDINGS, *_REPORTS))
    ending = out.suffix.lower()
    (stored,) = _opened([session], out, overwrite, warn)
    if ending in _REPORTS:
        _write_report(make_report(SessionReview(stored)), out, warn)
    elif ending == ".csv":
        table.write([stored], out, names_sessions=False)
    else:
        return raw_eeg.write(stored, out, overwrite, warn)
    return [out]


def export_together(sessions: Sequence[Path], out: Path, overwrite: bool, warn: Callable[[str], None]) -> list[Path]:
    """Write several sessions as one table of estimates, or as the report of a stay. Raises InputError."""
    if out.suffix.lower() not in (".csv", *_REPORTS):
        raise InputError(
            "Several sessions go into one .csv table, one .html or .pdf report, or with --bids into a folder, "
            f"and {out} is none of those."
        )
    stored = _opened(sessions, out, overwrite, warn)
    if out.suffix.lower() in _REPORTS:
        _write_report(make_stay_report(stored), out, warn)
    else:
        table.write(stored, out, names_sessions=True)
    return [out]


def _write_report(report: Report, out: Path, warn: Callable[[str], None]) -> None:
    from monitor.export import pages  # Matplotlib is slow to load

    if out.suffix.lower() == ".html":
        pages.write_html(report, out)
    else:
        pages.write_pdf(report, out, warn)


def _opened(sessions: Sequence[Path], out: Path, overwrite: bool, warn: Callable[[str], None]) -> list[StoredSession]:
    """Open the sessions, once it is clear that `out` may be written and is none of them."""
    is_a_session = any(out.exists() and path.exists() and out.samefile(path) for path in sessions)
    check_target(out, overwrite and not is_a_session)
    stored = [StoredSession(path) for path in sessions]
    for session in stored:
        if session.warning:
            warn(session.warning)
    return stored
