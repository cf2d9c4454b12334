"""A person on a real outlet, and the steps of a visit."""

import threading
from dataclasses import replace
from pathlib import Path

from PySide6.QtCore import QMimeData, QPointF, Qt, QUrl
from PySide6.QtGui import QDropEvent
from PySide6.QtWidgets import QPushButton

from core.live.items import Samples
from gui.pages.guided import Guided
from gui.pages.signal_check import SignalCheck
from gui.pages.start import Start
from monitor.sources.live.outlet import play
from monitor.sources.simulator import Simulation
from tests.gui.driving import dialog_of, look, page, press
from tests.support import NEUTRAL, PERSON, unique_name


class Volunteer:
    """A simulated person on a real outlet, who feels what they are told to, and whose electrodes can come off."""

    def __init__(self, speed, effect=PERSON.effect):
        self._person = replace(PERSON, rate=128, effect=effect)
        self.state, self.off, self.name, self._stopping = (
            NEUTRAL,
            [],
            unique_name().replace("test", "Simulator"),
            threading.Event(),
        )
        threading.Thread(target=play, args=(self, self.name, self._stopping, speed), daemon=True).start()

    def items(self):
        for item in Simulation(self._person, lambda _: self.state).items():
            if isinstance(item, Samples):
                item.values[:, self.off] = 0
            yield item

    def leave(self):
        self._stopping.set()


def check_signal(qtbot, app, volunteer):
    streams = page(qtbot, app.navigator.shell, Start).streams
    qtbot.waitUntil(lambda: bool(streams.findItems(volunteer.name, Qt.MatchFlag.MatchStartsWith)), timeout=20_000)
    streams.setCurrentItem(streams.findItems(volunteer.name, Qt.MatchFlag.MatchStartsWith)[0])
    press(qtbot, app.navigator.shell, "Check the signal")
    return page(qtbot, app.navigator.shell, SignalCheck)


def begin_calibration(qtbot, shell, states):
    stimuli = "".join(
        f'[[stimulus]]\nname = "{index}"\ntext = "Recall a quiet evening, number {index}."\n'
        for index in range(len(states))
    )
    Path("protocol.toml").write_text(f"rest = 10\nfixation = 3\nseconds = 6\neveryday = false\n{stimuli}")
    press(qtbot, shell, "Calibrate")
    dialog = dialog_of(shell)
    qtbot.keyClicks(dialog.person, "" if dialog.person.text() else "P07")
    qtbot.keyClicks(dialog.stimuli, "protocol.toml")
    return go_on(qtbot, shell)


def go_on(qtbot, shell):
    look(qtbot, dialog_of(shell), "calibrate")
    press(qtbot, dialog_of(shell), "Go on", QPushButton)
    guided = page(qtbot, shell, Guided)
    qtbot.waitUntil(lambda: guided.step is not None)
    qtbot.waitUntil(lambda: guided.step.has_signal, timeout=20_000)
    press(qtbot, guided, "Begin")
    return guided


def reach(qtbot, guided, phase):
    qtbot.waitUntil(lambda: guided.step.phase == phase, timeout=20_000)
    return guided.step


def do_trial(qtbot, guided, volunteer, states):
    volunteer.state = (*states[int(reach(qtbot, guided, "fixation").stimulus.name)], 5, 5)
    reach(qtbot, guided, "rating")
    qtbot.keyClicks(guided.participant.scales, "".join(map(str, volunteer.state)))
    look(qtbot, guided.window(), "rating")
    qtbot.keyClick(guided.participant.scales, Qt.Key.Key_Return)


def drop(shell, path):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(Path(path).absolute()))])
    shell.dropEvent(
        QDropEvent(QPointF(), Qt.DropAction.CopyAction, data, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier)
    )


def choose_person(qtbot, app, name):
    """By keyboard, and then wait until their files have been read."""
    start = page(qtbot, app.navigator.shell, Start)
    qtbot.waitUntil(lambda: start.people.count() > 0)
    start.search.clear()
    qtbot.keyClicks(start.search, name)
    qtbot.keyClick(start.search, Qt.Key.Key_Down)
    qtbot.waitUntil(
        lambda: start.card.record.name == name and "Reading" not in start.card.headline.text(), timeout=20_000
    )
    return start.card
