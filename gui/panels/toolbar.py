"""The clinician's controls on the dashboard, with the check of the profile and the controls of a replay."""

import math
from collections.abc import Callable
from typing import get_args

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QComboBox, QLineEdit, QSlider, QSpinBox, QStackedWidget, QStyle, QWidget

from core.dimensions import DIMENSIONS
from core.live.alerts import Episode
from core.live.events import (
    BASELINE_IN_DOUBT,
    NOW,
    UNLIKE_PROFILE,
    Estimate,
    Judgement,
    Remark,
    Resting,
    Standby,
    StandbyReason,
)
from core.live.identity import CHECK_TRIAL_SECONDS
from core.status.bed_status import Sound
from core.status.board import StatusBoard
from core.status.clocks import clock
from core.status.wording import alert_title
from gui.interfaces import Controls, Feed, Transport
from gui.panels.alarm import SOUND_NEWS, SoundButton
from gui.panels.charting import LONGEST_NOTE, OperatorField, ask_for_mark, operator, signed, verdict_buttons
from gui.panels.dialogs import Dialog, ask_about_baseline, ask_ratings
from gui.panels.rating_scales import Scales
from gui.panels.rules_editor import RulesEditor
from gui.theme import BACKGROUND, MUTED, TEXT, Label, button, button_text, choice_box, fixed, panel, row

# Between them, each dimension is low three times and high three times.
PROMPTS = (
    "Recall a quiet hour when you felt safe and at ease.",
    "Recall a moment when you were frightened, and could do nothing.",
    "Recall a moment of triumph, when something you had worked for came true.",
    "Recall a grey, lonely day on which nothing seemed worth doing.",
    "Recall a time when you were angry, and said so.",
    "Recall being looked after, drowsy and warm.",
)
_WELCOME = (
    f"The person recalls {len(PROMPTS)} moments, for {CHECK_TRIAL_SECONDS:g} seconds each, and rates how each felt. "
    "Some are unpleasant.\n\nIf the estimates follow those ratings, the profile is confirmed. A dimension that does "
    "not follow them is not validated for the rest of this session."
)

_SPEEDS = 0.5, 1, 2, 5, 10, 30, math.inf  # times real time
_STANDBY_MINUTES = 20
_LONGEST_STANDBY_MINUTES = 120
_PAGE_SECONDS = 10  # how far the page keys move the slider


class ProfileCheck(Dialog):
    """Leads through the check's trials, timed by the signal. Cancelling it changes nothing."""

    def __init__(self, parent: QWidget, board: StatusBoard, controls: Controls) -> None:
        self._board = board
        self._controls = controls
        self._n_rated = 0
        self._trial_start: float | None = None  # while a prompt is shown
        self.words = Label(_WELCOME, size=18, wrap=True)
        self.words.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.scales = Scales()
        self._count = Label(tint=MUTED)
        self._pages = QStackedWidget()
        self._pages.addWidget(self.words)
        self._pages.addWidget(panel(self.scales))
        super().__init__(parent, "Check the profile", "Begin", lambda: None, self._count, self._pages)

        self.confirm.clicked.disconnect()  # the button goes from step to step, and only the last closes the dialog
        self.confirm.clicked.connect(self._go_on)
        self.scales.confirmed.connect(self.confirm.click)
        self._timer = QTimer(self, interval=100)
        self._timer.timeout.connect(self._follow_trial)
        self._timer.start()
        controls.begin_check()

    def _go_on(self) -> None:
        if self._pages.currentWidget() is not self.words:
            if len(self.scales.ratings) < len(DIMENSIONS):
                self.problem.show_text("\u2717 Rate every scale.")
                return
            self._controls.rate_check_trial(self.scales.ratings)
            self._n_rated += 1
        if self._n_rated == len(PROMPTS):
            self._controls.finish_check()
            self.accept()
        else:
            self._show_prompt()

    def _show_prompt(self) -> None:
        self._count.show_text(f"Trial {self._n_rated + 1} of {len(PROMPTS)}")
        self.problem.show_text("")
        self.words.show_text(PROMPTS[self._n_rated])
        self._pages.setCurrentIndex(0)
        self.confirm.setEnabled(False)
        self._trial_start = self._board.time

    def _follow_trial(self) -> None:
        """Go to the scales once the prompt has been shown for long enough."""
        if self._trial_start is None or self._board.time < self._trial_start + CHECK_TRIAL_SECONDS:
            return
        self._controls.hold_check_trial(self._trial_start)
        self._trial_start = None
        self.scales.reset()
        self._pages.setCurrentIndex(1)
        self.confirm.setText("Next")
        self.confirm.setEnabled(True)
        self.scales.setFocus()


class _SeekBar(QSlider):
    """A slider whose handle comes to wherever it is pressed."""

    def mousePressEvent(self, event: QMouseEvent) -> None:
        place = QStyle.sliderValueFromPosition(self.minimum(), self.maximum(), int(event.position().x()), self.width())
        self.setSliderDown(True)
        self.setSliderPosition(place)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.isSliderDown():
            self.mousePressEvent(event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self.setSliderDown(False)


class TransportBar(QWidget):
    """The bar with which a replay is paused, sped up and, if `can_seek`, moved to another time."""

    def __init__(self, transport: Transport, can_seek: bool) -> None:
        super().__init__()
        self._transport = transport
        self.play = button("Pause", self._toggle_pause, key="Space")
        fixed(self.play, width=72)
        self.speed = self._build_speed_box()
        self.slider = self._build_slider(can_seek)
        self._length = Label(tint=MUTED)
        self.setLayout(row(self.play, self.speed, (self.slider, 1), self._length))

    def _build_speed_box(self) -> QComboBox:
        """Offer the usual speeds, and the one that the replay began with."""
        transport = self._transport
        speeds = sorted({*_SPEEDS, transport.speed})

        def choose(index: int) -> None:
            transport.speed = speeds[index]

        box = QComboBox()
        box.addItems([f"{speed:g}\u00d7" if speed < math.inf else "max" for speed in speeds])
        box.setCurrentIndex(speeds.index(transport.speed))
        box.currentIndexChanged.connect(choose)
        return box

    def _build_slider(self, can_seek: bool) -> QSlider:
        slider = _SeekBar(Qt.Orientation.Horizontal)
        slider.setEnabled(can_seek)
        slider.setMinimumWidth(120)
        slider.setTracking(False)  # seek once, when the handle is let go
        slider.setPageStep(_PAGE_SECONDS)
        slider.valueChanged.connect(self._transport.seek)
        return slider

    def _toggle_pause(self) -> None:
        self._transport.paused = not self._transport.paused
        self.play.setText("Play" if self._transport.paused else "Pause")

    def show_time(self, time: float) -> None:
        """Move the slider to `time`, in seconds, unless the user is holding it."""
        length = self._transport.seconds or time
        self._length.show_text(clock(length) if self._transport.seconds else "")
        if not self.slider.isSliderDown():
            self.slider.blockSignals(True)  # or following the replay would count as seeking
            self.slider.setMaximum(int(length))
            self.slider.setValue(int(time))
            self.slider.blockSignals(False)


def _asks_about_baseline(board: StatusBoard) -> bool:
    """Whether the banner has that question. It gives way to alerts that are raised, unless it settles one of them."""
    is_in_doubt = BASELINE_IN_DOUBT in board.log.up
    return is_in_doubt or (board.asks_rest and not board.log.waiting)


class AcknowledgeBox(QWidget):
    """The buttons that acknowledge and judge the most urgent alert, with the others about the person that overlap it.

    A verdict acknowledges too. A note stays with the alerts for which it was begun, whatever comes meanwhile.
    """

    def __init__(self, board: StatusBoard, controls: Controls) -> None:
        super().__init__()
        self._board = board
        self._controls = controls
        self._targets: list[Episode] = []
        self.operator = OperatorField()
        self.note = fixed(QLineEdit(placeholderText="Note (optional)", maxLength=LONGEST_NOTE), width=150)
        self.note.textChanged.connect(self.follow)
        for field in (self.operator, self.note):
            field.returnPressed.connect(self._respond)
        self.verdicts = verdict_buttons(self._respond)
        self.button = button("Acknowledge", self._respond, key="Ctrl+K")
        self.setLayout(row(self.operator, self.note, *self.verdicts.values(), self.button, spacing=6))

    def follow(self) -> None:
        """Show the box only while an alert waits for it or is up without a verdict, or a note is being typed."""
        log = self._board.log
        waiting = log.waiting
        if not (self.note.text() and self._targets):
            unjudged = [each for each in log.up.values() if each.alert.kind != "technical" and not each.verdict]
            self._targets = list(map(log.episode_of, log.together_with(waiting[0]))) if waiting else unjudged
        is_crowded = _asks_about_baseline(self._board) and not self.note.text()
        is_obvious = not self._targets or list(map(log.episode_of, waiting)) == self._targets or is_crowded
        names = "" if is_obvious else button_text(alert_title(self._targets[0].alert))
        others = f" +{len(self._targets) - 1}" * (len(self._targets) > 1)
        self.button.setText(f"Acknowledge: {names}{others}" if names else "Acknowledge")
        self.button.setShortcut("Ctrl+K")  # a new text clears it
        self.button.setVisible(bool(waiting))
        self.setVisible(bool(self._targets))
        self.operator.follow()
        for field in (self.operator, self.note):
            field.setVisible(not is_crowded)
        for each in self.verdicts.values():
            each.setVisible(not is_crowded and any(target.alert.kind != "technical" for target in self._targets))

    def _respond(self, verdict: Judgement | None = None) -> None:
        targets = self._targets

        def store(name: str) -> None:
            note = self.note.text().strip()
            for episode in targets:
                alert = episode.alert
                is_waiting = episode.current.state == "raised" or episode.is_unseen
                if verdict or (note and not is_waiting):
                    self._controls.chart(Remark(NOW, alert.rule, alert.time, "" if is_waiting else note, verdict, name))
                if is_waiting:
                    self._controls.acknowledge(alert.rule, note, name, episode.is_unseen)
            self.note.clear()
            self.operator.clearFocus()

        if targets:
            signed(self, store)


class WhoBox(QWidget):
    """Asks whether this is the right person, where the EEG cannot tell. It is no alert, and makes no sound."""

    def __init__(self, board: StatusBoard, person: str, controls: Controls) -> None:
        super().__init__()
        self._board = board
        name = person[:30] or "the right person"
        question = Label(f"The EEG differs from calibration, as on any new day.\nIs this {name}?", size=14)
        self.button = button("Yes, it is", controls.confirm_person, primary=True)
        self.button.setToolTip("If it is someone else, stop, and choose them on the start page.")
        self.setLayout(row(question, self.button))

    def follow(self) -> None:
        """Show the box while the question is open, unless an alert needs the room."""
        self.setVisible(self._board.asks_who and not self._board.log.waiting)


class RestBox(QWidget):
    """Asks whether the person was calm in the baseline, where that is in doubt or nothing shows it."""

    def __init__(self, board: StatusBoard, controls: Controls) -> None:
        super().__init__()
        self._board = board
        self._controls = controls
        self.question = Label("Was the person calm\nduring the baseline?", size=14)
        self.calm = button("Yes", lambda: controls.rate_baseline({}))
        self.upset = button("No\u2026", self._ask_what_to_do)
        self.setLayout(row(self.question, self.calm, self.upset))

    def follow(self) -> None:
        """Show the box while the question is open and there is room."""
        board = self._board
        self.setVisible(_asks_about_baseline(board))
        is_on_alert = bool(board.log.active) and board.log.active[0].state == "raised"  # and so on a bright banner
        self.question.show_text(self.question.text(), BACKGROUND if is_on_alert else TEXT)

    def _ask_what_to_do(self) -> None:
        controls = self._controls
        setup = self._board.setup
        ask_about_baseline(
            self,
            controls.rate_baseline if self._board.verdicts else None,
            controls.keep_earlier_rest if setup and setup.has_earlier_rest else None,
            controls.take_baseline,
        )


class Toolbar(QWidget):
    """The dashboard's row of buttons. Those that come and go are last, so that the others keep their places."""

    def __init__(self, board: StatusBoard, feed: Feed, controls: Controls, hand_over: Callable[[], object]) -> None:
        super().__init__()
        self._board = board
        self._feed = feed
        self._controls = controls
        self.sound = SoundButton(self._tell_of_sound)
        self.mark = button("Mark event", self._ask_for_marker, key="Ctrl+M")
        self.baseline = button("New baseline", self._ask_for_baseline)
        self.cancel_baseline = button("Cancel the baseline", controls.cancel_baseline)
        self.cancel_baseline.hide()
        self.rate = button("Rate now", self._ask_for_ratings)
        self.undo = button("Undo the rating", controls.undo_rating)
        self.undo.hide()
        self.rules = button("Rules", self._edit_rules)
        self.standby = button("Standby", self._toggle_standby)
        self.check = button("Check the profile", lambda: ProfileCheck(self, board, controls), primary=True)
        self.check.hide()
        self.other_sender = button("Use the other amplifier", self._ask_about_sender, primary=True)
        self.other_sender.hide()
        buttons = [self.sound, self.mark, button("Handover", hand_over), self.standby, self.rules, self.rate]
        buttons += [self.baseline, self.cancel_baseline, self.undo, self.check, self.other_sender]
        self.setLayout(row(*buttons, spacing=6))

    def follow(self) -> None:
        """Sound the board's alerts, and enable only the buttons that can act now. Call it on every frame."""
        board = self._board
        self.sound.follow(board.log.active)
        has_profile = bool(board.verdicts)
        is_resting = isinstance(board.latest, Resting)
        self.baseline.setVisible(not is_resting)
        self.cancel_baseline.setVisible(is_resting)
        is_unlike = UNLIKE_PROFILE in board.log.up
        may_be_stranger = is_unlike or board.asks_who
        self.rate.setEnabled(isinstance(board.latest, Estimate) and not (may_be_stranger or board.standby))
        self.rate.setToolTip("First make sure that this is the right person." if may_be_stranger else "")
        self.check.setVisible(is_unlike)
        self.check.setEnabled(isinstance(board.latest, Estimate))
        self.other_sender.setVisible(self._feed.stranger is not None)
        self.undo.setVisible(self._controls.can_undo_rating)
        for control in (self.mark, self.baseline, self.rules, self.standby):
            control.setEnabled(board.setup is not None)
        self.rate.setVisible(has_profile or board.setup is None)
        self.standby.setVisible(self._feed.is_watching)
        self.standby.setText("End standby" if board.standby else "Standby")
        self.rules.setText("Rules: a limit is offered" if self._feed.own_record().offers else "Rules")

    def _tell_of_sound(self, sound: Sound) -> None:
        self._controls.note(SOUND_NEWS[sound])
        self._feed.note_sound(sound)

    def _ask_for_marker(self) -> None:
        board = self._board
        rules = board.setup.rules if board.setup else ()
        ask_for_mark(self, board.time, board.time, board.day_clock, rules, self._controls.chart)

    def _toggle_standby(self) -> None:
        if self._board.standby:
            self._controls.stand_by(Standby(NOW, operator=operator()))
            return
        reasons = get_args(StandbyReason)
        reason = choice_box([each.capitalize() for each in reasons], "")
        minutes = QSpinBox(minimum=1, maximum=_LONGEST_STANDBY_MINUTES, value=_STANDBY_MINUTES, suffix=" min")
        name = OperatorField()

        def begin() -> str | None:
            if not operator():
                name.setFocus()
                return "Type your name or initials."
            self._controls.stand_by(Standby(NOW, reasons[reason.currentIndex()], 60 * minutes.value(), operator()))
            return None

        text = Label(
            "Meanwhile nobody is watched, and no alert is raised about the person or the signal.\n"
            "Monitoring goes on by itself when the time is up."
        )
        Dialog(self, "Standby", "Begin standby", begin, text, row(Label("For"), (reason, 1), minutes, name))

    def _ask_for_baseline(self) -> None:
        text = Label(
            "Ask the person to rest quietly with open eyes for a minute.\n"
            "Meanwhile, only rules on measured signs can raise an alert."
        )
        states = [alert_title(alert) for alert in self._board.log.active if alert.kind != "technical"]
        if not states:
            Dialog(self, "Take a new baseline", "Begin", self._controls.take_baseline, text)
            return
        warning = Label(
            f"An alert is up: {', '.join(states)}. A baseline now would make this state count as rest,\n"
            "so it would no longer be noticed. Wait until the person is calm.",
            bold=True,
        )
        dialog = Dialog(
            self, "Take a baseline during an alert?", "Begin anyway", self._controls.take_baseline, warning, text
        )
        dialog.cancel.setFocus()

    def _ask_for_ratings(self) -> None:
        self._controls.hold_stretch()
        ask_ratings(self, self._controls.rate)

    def _edit_rules(self) -> None:
        if editor := next((editor for editor in self.findChildren(RulesEditor) if editor.isVisible()), None):
            editor.activateWindow()
        elif setup := self._board.setup:
            RulesEditor(self, setup, self._controls.set_rules, self._feed.past_alerts, self._feed.own_record())

    def _ask_about_sender(self) -> None:
        if stranger := self._feed.stranger:
            key, description = stranger
            text = Label(f"{description} may be another person's headset.\nUse it only if this person is wearing it.")
            Dialog(
                self, "Change the amplifier?", "It is this person's", lambda: self._controls.accept_sender(key), text
            )

    def ask_to_stop(self, finish: Callable[[], None]) -> Dialog:
        """Ask whether monitoring is to end, and call `finish` if it is."""
        waiting = ", ".join(dict.fromkeys(alert_title(alert) for alert in self._board.log.waiting))
        text = Label(
            "No more alerts will be raised for this person."
            + (f"\nNot yet acknowledged: {waiting}." if waiting else "")
        )
        return Dialog(self, "Stop monitoring?", "Stop monitoring", finish, text)
