"""The lanes of a session: the timeline, with each lane's name and present value on its left."""

from collections.abc import Collection, Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QWidget

from core.dimensions import DIMENSIONS
from core.live.events import Setup
from core.signal.sign_table import SIGNS
from core.signal.signs import measurable
from core.status.board import StatusBoard
from core.status.history import MEASURED, History, against_rest, choose_lanes, lane_title, left_out, sign_text
from core.status.wording import evidence
from gui.plots.timeline import AXIS_PIXELS, Timeline
from gui.theme import DIMENSION, FAINT, MUTED, PRIORITY, SIGN, TEXT, ElidedLabel, Label, choice_box, column, fixed, row

_BEYOND = PRIORITY["medium"]  # the colour of a value that has passed its limit
_MOST_POINTS = 600  # of a curve; more are summed up
_STANDING_MARKS = {"validated": "\u2713 ", "not validated": "\u2717 "}


def _signs_of(setup: Setup) -> Sequence[str]:
    return setup.measured.signs if setup.measured else measurable(setup.channels)


class Readout(QWidget):
    """One lane's name, which opens the choice of what it shows, its value, and whether that can be believed."""

    def __init__(self) -> None:
        super().__init__()
        self.name = ""
        self.choice = choice_box([], "", tip="Choose what this lane shows")
        self.choice.setObjectName("lane")
        self.choice.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.value = fixed(Label(bold=True), width=84)
        self.value.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.standing = Label(size=12, tint=MUTED)
        words = column(None, self.choice, self.standing, None, spacing=0)
        self.setLayout(row((words, 1), self.value, spacing=0))
        fixed(self, width=256)

    def show_lane(self, name: str, options: list[str]) -> None:
        """Stand for a dimension or a sign, and offer these others."""
        self.name = name
        self.choice.clear()
        for option in options:
            self.choice.addItem(lane_title(option), option)
        self.choice.setCurrentIndex(options.index(name))
        self.choice.setStyleSheet(f"QComboBox {{ color: {DIMENSION.get(name, SIGN)}; }}")
        self.value.set_size(26 if name in SIGNS else 38)

    def show_board(self, board: StatusBoard) -> None:
        """Show the latest value."""
        if self.name in SIGNS:
            self._show_sign(board)
        else:
            self._show_reading(board)

    def _show_sign(self, board: StatusBoard) -> None:
        value = board.signs.get(self.name)
        change = against_rest(self.name, value, board.signs_at_rest.get(self.name))
        comparison = f"{change} from rest" if change else ""
        self.value.show_text(sign_text(self.name, value), _BEYOND if board.is_beyond_limit(self.name) else SIGN)
        self.standing.show_text(f"measured, {SIGNS[self.name].unit}\n{comparison}")
        self.setToolTip(MEASURED)

    def _show_reading(self, board: StatusBoard) -> None:
        """A reading is faint unless it is validated and like calibration. The tooltip has the evidence."""
        reading = board.readings.get(self.name)
        standing = board.standing(self.name)
        if reading and not reading.validated:  # a review's board has one verdict for the whole session
            standing = "not validated"
        is_sure = bool(reading and reading.validated and not board.doubt)
        sure_tint = _BEYOND if board.is_beyond_limit(self.name) else TEXT
        self.value.show_text(f"{reading.value:.1f}" if reading else "\u2013", sure_tint if is_sure else FAINT)
        outcome, _, reads = standing.partition(", ")
        if outcome == "validated" and board.standby:
            self.standing.show_text("standby")
        elif outcome == "validated" and board.doubt:
            self.standing.show_text(f"? {board.doubt}")
        elif outcome == "validated" and board.is_hidden and not reading:
            self.standing.show_text(f"hidden: {board.activity}")
        else:
            self.standing.show_text(f"{_STANDING_MARKS.get(outcome, '')}{outcome}\n{reads}".strip())
        verdict = board.verdicts.get(self.name)
        self.setToolTip(evidence(verdict) if verdict else "")


class Lanes(QWidget):
    """Gives the validated dimensions a lane each, and fills the others with signs. The user may choose otherwise."""

    def __init__(self) -> None:
        super().__init__()
        self.timeline = Timeline()
        self.caption = ElidedLabel(size=12, tint=MUTED)
        self._board = StatusBoard()
        self._setup: Setup | None = None
        self._withheld: Collection[str] = ()
        self._usual: list[str] | None = None  # the lanes that `choose_lanes` gave
        self._names: list[str] = []
        self._readouts = [Readout() for _ in DIMENSIONS]
        for readout in self._readouts:
            readout.choice.activated.connect(lambda _, readout=readout: self._take_choice(readout))
        self._key = ElidedLabel(size=11, tint=FAINT)
        self.corner = row((self._key, 1), spacing=6)  # beside the axis; a page may add a small control
        beside_axis = fixed(QWidget(), height=AXIS_PIXELS)
        beside_axis.setLayout(self.corner)
        side = column(*[(readout, 1) for readout in self._readouts], beside_axis, spacing=0)
        self.setLayout(column(self.caption, (row(side, (self.timeline, 1), spacing=10), 1), spacing=2))
        self._arrange(list(DIMENSIONS))

    @property
    def readouts(self) -> dict[str, Readout]:
        """The readouts in view, from the top, by the name of their dimension or sign."""
        return dict(zip(self._names, self._readouts, strict=False))

    def show_board(self, board: StatusBoard, withheld: Collection[str] = ()) -> None:
        """Bring the choice of lanes and the readouts up to date. The curves are drawn by `draw`.

        The `withheld` dimensions get no lane, and cannot be chosen for one.
        """
        self._board = board
        self._withheld = withheld
        if board.setup and board.setup != self._setup:
            self._follow_setup(board.setup)
        for readout in self.readouts.values():
            readout.show_board(board)

    def draw(self, history: History, start: float, stop: float, now: float, most: int = _MOST_POINTS) -> None:
        """See `Timeline.draw`. It also says what the shading is, where that is not the uncertainty."""
        self.timeline.draw(history, start, stop, now, most)
        self._key.show_text("Shading: lowest to highest" * self.timeline.shows_peaks)

    def _follow_setup(self, setup: Setup) -> None:
        """The user's choice of lanes stands, until the validation or the cap asks for others."""
        self._setup = setup
        usual = choose_lanes(setup.verdicts, _signs_of(setup), self._withheld)
        names = self._names if usual == self._usual else usual
        self._usual = usual
        self._arrange(names)

    def _take_choice(self, readout: Readout) -> None:
        """Show what the user chose in this lane. If another lane has it, the two change places."""
        chosen = readout.choice.currentData()
        exchange = {readout.name: chosen, chosen: readout.name}
        self._arrange([exchange.get(name, name) for name in self._names])
        self.show_board(self._board, self._withheld)

    def _arrange(self, names: list[str]) -> None:
        self._names = names
        verdicts = self._board.verdicts
        signs = _signs_of(self._setup) if self._setup else []
        options = [name for name in dict.fromkeys([*verdicts, *signs, *names]) if name not in self._withheld]
        for index, readout in enumerate(self._readouts):
            readout.setVisible(index < len(names))
            if index < len(names):
                readout.show_lane(names[index], options)
        self.timeline.set_lanes(names, verdicts)
        has_signs = any(name in SIGNS for name in names)
        caption = f"{left_out(names, verdicts, self._withheld)} {MEASURED if has_signs else ''}".strip()
        self.caption.show_text(caption)
        self.caption.setVisible(bool(caption))
