"""The page that watches many beds at once."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QGridLayout, QLayout, QScrollArea, QWidget

from core.live.alerts import urgency
from core.live.events import Alert
from core.status.ward import Bed
from core.status.wording import DISCLAIMER, alert_title, log_lines
from gui.interfaces import WardWatch
from gui.pages.shell import Page
from gui.panels.alarm import SOUND_NEWS, Banner, SoundButton
from gui.panels.beds import LEAST_TILE_HEIGHT, LEAST_TILE_WIDTH, BedDetail, Tile, zoom_for
from gui.panels.dialogs import CloseGuard, Dialog
from gui.panels.handover import HandoverView
from gui.theme import FAINT, MUTED, ElidedLabel, Label, button, column, row, scaled

_FRAME_MILLISECONDS = 100
_TILE_SPACING = 8  # pixels
_BESIDE_GRID = 30  # pixels, for the page's margins and the scroll bar
_NO_NAMES = "This ward has no key, so the names of staff, their notes and the words of marks stay at each bed."
_HELP = """
Tiles: one for each bed, in the order of their labels. If they do not all fit, the most urgent come first.

Connection lost: nothing comes from a bed that is expected. The ward remembers its beds when it is closed, until you \
open a lost or stopped one and remove it.

Values: run from 1 to 9. A dimension that is not validated has no value and no line. Neither has one whose EEG is \
unlike the person's calibration or profile.

Unseen: the alert ended before anyone acknowledged it. It stays until someone does.

Handover: lists every bed's last hours.

No emotion watched: the bed could not raise an emotional alert that can be believed, so its calm says nothing.

Opening a bed: click it, or reach it with Tab and press Enter. That shows its last minutes and its alerts.

The ward key: keeps others on the network from reading or forging a bed, and lets you acknowledge and judge alerts here.
"""


def _naming(bed: Bed, alert: Alert) -> Alert:
    return replace(
        alert, rule=f"{bed.label}: {alert_title(alert)}".replace("-", "\u2011"), message="Click the bed to open it."
    )


class WardView(Page):
    """Shows a tile for each bed of the ward, and sounds their alerts.

    `others` are more buttons, for the right of the header.
    """

    def __init__(self, watch: WardWatch, *others: QWidget) -> None:
        super().__init__("The ward", _HELP)
        self._watch = watch
        self._close_guard = CloseGuard(self, self._ask_to_close)
        self.tiles: list[Tile] = []
        self._n_columns = 0

        header = self._build_header(others)
        self.banner = Banner()
        tile_area = self._tile_area = self._build_tile_area()
        footer = self._build_footer()
        self.caution = Label(size=14, bold=True, wrap=True)
        self.caution.hide()
        self.setLayout(column(header, self.banner, self.caution, (tile_area, 1), footer, margin=10))

        self._timer = QTimer(self, interval=_FRAME_MILLISECONDS)
        self._timer.timeout.connect(self.frame)
        self._timer.start()

    def _build_header(self, others: Sequence[QWidget]) -> QLayout:
        self.summary = ElidedLabel(size=17)
        self.sound = SoundButton(lambda sound: self._log(SOUND_NEWS[sound]))
        protection = Label("With a key" if self._watch.has_key else "No key: open to the network", tint=MUTED)
        handover = button("Handover", self._hand_over)
        self.clock = Label(size=17, bold=True)
        return row(
            Label("Ward", size=22, bold=True),
            (self.summary, 1),
            protection,
            self.sound,
            handover,
            *others,
            self.help,
            self.clock,
            spacing=14,
        )

    def _build_tile_area(self) -> QScrollArea:
        self._grid = QGridLayout()
        self._grid.setSpacing(_TILE_SPACING)
        self._empty_hint = Label(
            "No bed is publishing yet. At each bedside, give a label in the signal check, or add --publish LABEL.",
            size=15,
            tint=MUTED,
        )
        sheet = QWidget()
        sheet.setLayout(column(self._empty_hint, (self._grid, 1)))
        self._empty_hint.setAlignment(Qt.AlignmentFlag.AlignCenter)
        area = QScrollArea(widgetResizable=True)
        area.setFrameShape(QScrollArea.Shape.NoFrame)
        area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        area.setWidget(sheet)
        return area

    def _build_footer(self) -> QLayout:
        self.latest = ElidedLabel(size=13, tint=MUTED)
        hint = f"Click a bed to open it.  {DISCLAIMER}"
        return row((self.latest, 1), Label(hint, size=11, tint=FAINT))

    def _log(self, text: str) -> None:
        """Show the latest thing that happened, with the time of day."""
        self.latest.show_text(f"{time.strftime('%H:%M:%S')}  {text}")

    def _hand_over(self) -> None:
        caveat = "" if self._watch.has_key else _NO_NAMES
        HandoverView(self, lambda: self._watch.ward.handovers(time.monotonic()), caveat)

    def frame(self) -> None:
        """Hear what the beds have sent, and bring the tiles and the sound up to date. The timer calls this."""
        for label, alert in self._watch.update():
            self._log(f"{label}: {log_lines(alert)[0]}")
        self.clock.show_text(time.strftime("%H:%M:%S"))
        beds = self._watch.ward.by_urgency()
        self.sound.follow([alert for _, bed in beds for alert in bed.calls])
        self._show_banner([bed for _, bed in beds])
        n_columns, do_all_fit = self._columns_for(len(beds))
        if do_all_fit:
            beds = self._watch.ward.by_label()
        elif self._tile_area.underMouse():  # no tile may move from under the pointer
            places = {tile.sender_key: index for index, tile in enumerate(self.tiles)}
            beds.sort(key=lambda entry: places.get(entry[0], len(places)))
        if len(beds) != len(self.tiles) or n_columns != self._n_columns:
            self._arrange_tiles(len(beds), n_columns)
        for tile, (key, bed) in zip(self.tiles, beds, strict=True):
            tile.show_bed(key, bed)

        noun = "bed" if len(beds) == 1 else "beds"
        n_alerting = sum(bool(bed.calls) for _, bed in beds)
        n_unwatched = sum(bool(bed.why_unwatched) for _, bed in beds)
        unwatched = f", {n_unwatched} not watched" if n_unwatched else ""
        self.summary.show_text(f"{len(beds)} {noun}, {n_alerting} with alerts{unwatched}")
        self._empty_hint.setVisible(not beds)
        caution = self._watch.caution
        self.caution.show_text(caution)
        self.caution.setVisible(bool(caution))

    def _show_banner(self, beds: Sequence[Bed]) -> None:
        """Name the beds that wait for someone, so that none is missed for being out of view."""
        raised = [_naming(bed, alert) for bed in beds for alert in bed.calls if alert.state == "raised"]
        unseen = [_naming(bed, alert) for bed in beds for alert in bed.log.ended_unseen]
        self.banner.show_alerts(
            sorted(raised, key=urgency), "No alert is waiting to be seen" if beds else "No beds", unseen
        )

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.tiles:
            self._close_guard.guard(event)

    def leave_by(self, action: Callable[[], None]) -> None:
        """Do something that ends the watch on the beds, after asking if there are any."""
        if self.tiles:
            self._ask_to_close(action)
        else:
            action()

    def _ask_to_close(self, close: Callable[[], None]) -> Dialog:
        text = Label("The beds' alerts will no longer be seen or heard here.")
        return Dialog(self, "Close the ward?", "Close the ward", close, text)

    def _open_bed(self, sender: str) -> None:
        BedDetail(self, self._watch, sender)

    def _columns_for(self, n_beds: int) -> tuple[int, bool]:
        """The number of columns that makes the tiles largest, and whether they are then all in view."""
        width = self.width() - _BESIDE_GRID + _TILE_SPACING
        height = self._tile_area.height() + _TILE_SPACING
        most_columns = max(1, width // (scaled(LEAST_TILE_WIDTH) + _TILE_SPACING))
        most_rows = height // (scaled(LEAST_TILE_HEIGHT) + _TILE_SPACING)
        n_rows = {n_columns: max(1, math.ceil(n_beds / n_columns)) for n_columns in range(1, most_columns + 1)}
        fitting = [n_columns for n_columns in n_rows if n_rows[n_columns] <= most_rows]
        best = max(fitting, key=lambda each: zoom_for(width / each, height / n_rows[each]), default=most_columns)
        return best, bool(fitting)

    def _arrange_tiles(self, n_tiles: int, n_columns: int) -> None:
        """Make or delete tiles until there are `n_tiles`, and lay them out row by row."""
        for tile in self.tiles:
            self._grid.removeWidget(tile)
        for tile in self.tiles[n_tiles:]:
            tile.deleteLater()
        self.tiles = self.tiles[:n_tiles]
        while len(self.tiles) < n_tiles:
            self.tiles.append(Tile(self._open_bed))

        for index in range(max(n_columns, self._n_columns)):  # a grid keeps the columns that it once had
            self._grid.setColumnStretch(index, 1 if index < n_columns else 0)
        self._n_columns = n_columns
        for index, tile in enumerate(self.tiles):
            grid_row, grid_column = divmod(index, n_columns)
            self._grid.addWidget(tile, grid_row, grid_column)
