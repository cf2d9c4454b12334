"""Opening whatever says which stretches of EEG were rated: a table, a data set, or a recording's own markers."""

from pathlib import Path

from core.errors import InputError, listed
from core.live.events import Marker
from monitor.calibration.bids_trials import bids_rows, is_bids
from monitor.calibration.marked_trials import marked_rows
from monitor.sources.datasets import DataSet, by_subject, is_data_set_file, open_data
from monitor.sources.intake.header import Overrides
from monitor.sources.recording import may_hold_markers, open_recording
from monitor.storage.ratings import RatingsReader


def open_rated(path: Path, overrides: Overrides) -> DataSet:
    """Open a trials table, a public or BIDS data set, or a recording whose markers name its trials."""
    reader = RatingsReader(overrides.scale)
    if is_bids(path) and not (path / "trials.csv").is_file():
        return by_subject(bids_rows(path, reader), reader)
    if is_data_set_file(path) or not may_hold_markers(path):
        return open_data(path, reader=reader)
    markers = [item for item in open_recording(path, overrides).items() if isinstance(item, Marker)]
    rows = marked_rows(markers, path, reader)
    if all(row.trial.is_baseline for row in rows):
        texts = dict.fromkeys(marker.text for marker in markers)
        found = f"Its markers are {listed(texts)}." if markers else "It has none."
        raise InputError(
            f"{path} is a recording, and not a trials table. To stand for one, it needs the markers trial/start, "
            f"trial/end and ratings such as rating/arousal/7. {' '.join([found, *reader.warnings])}"
        )
    return by_subject(rows, reader)
