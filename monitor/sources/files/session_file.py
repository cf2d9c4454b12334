"""A stored session as a recording, whose channels, unit or heart lead the user may correct."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from core.live.items import Layout
from monitor.sources.intake.header import Header, Overrides
from monitor.sources.intake.layout import understand
from monitor.storage.session_reader import StoredSession


def open_session(path: Path, overrides: Overrides) -> StoredSession:
    """Open a session to be read as it was understood then, unless the user now says otherwise."""
    return StoredSession(path) if overrides == Overrides() else _CorrectedSession(path, overrides)


class _CorrectedSession(StoredSession):
    """A session whose every layout is worked out again from its stored columns."""

    def __init__(self, path: Path, overrides: Overrides) -> None:
        self._overrides = overrides
        super().__init__(path)

    def _layout(self, row: int, detail: str) -> Layout:
        stored = super()._layout(row, detail)
        n_columns = len(stored.labels)
        blocks = [block for block in self._blocks_after(row) if block.shape[1] == n_columns]
        sample = np.concatenate([np.zeros((0, n_columns)), *blocks])
        # The stored gains lead to microvolts, but --unit speaks of the numbers as they were received.
        gains = {} if self._overrides.unit else dict(zip(stored.picks, stored.gains, strict=True))
        scales = tuple(gains.get(column, 1.0) for column in range(n_columns))
        types = tuple(stored.ignored.get(label, "eeg") for label in stored.labels)
        units = ("uV",) * n_columns
        header = Header(stored.name, stored.labels, types, units, stored.rate, scales, stored.simulated)
        layout = understand(header, sample, self._overrides)
        return layout if self._overrides.heart or layout.has_heart else replace(layout, heart=stored.heart)
