"""Three people come on two days each. Every day the window is started afresh, from another folder."""

import os
import random
from pathlib import Path

import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLineEdit

from gui.pages.dashboard import Dashboard
from gui.pages.result import Result
from gui.pages.review import Review
from gui.pages.signal_check import SignalCheck
from gui.pages.start import Start
from monitor import load_profile
from monitor.desktop.app import App
from tests.gui.driving import choose_file, dialog_of, look, page, press
from tests.monitor.desktop.clinic import Volunteer, begin_calibration, check_signal, choose_person, do_trial, go_on
from tests.support import CONTENT, DISTRESS, NEUTRAL, STUDY

ADA, BO, CY = "Ada Quill", "Bo Marrow", "Cy Tamsin"  # long enough not to turn up in a signal's bytes by chance


class Clinic:
    def __init__(self, qtbot, volunteer, monkeypatch, root):
        self.qtbot, self.volunteer, self._monkeypatch, self._root = qtbot, volunteer, monkeypatch, root
        self.app = None

    def new_day(self, name):
        self.close()
        (self._root / name).mkdir()
        self._monkeypatch.chdir(self._root / name)
        self.app = App()
        self.shell = self.app.navigator.shell
        self.qtbot.addWidget(self.shell)
        self.shell.resize(1366, 768)
        self.shell.show()

    def close(self):
        if self.app:
            self.app.navigator.leave()
            self.shell.hide()

    def press(self, text):
        press(self.qtbot, self.shell, text)

    def answer(self, text):
        field = dialog_of(self.shell).findChild(QLineEdit)
        self.qtbot.keyClicks(field, text)
        self.qtbot.keyClick(field, Qt.Key.Key_Return)

    def admit(self, name):
        self.press("New person")
        self.answer(name)
        return self.check()

    def check(self):
        return check_signal(self.qtbot, self.app, self.volunteer)

    def choose(self, name):
        return choose_person(self.qtbot, self.app, name)

    def trials(self, guided, count):
        for _ in range(count):
            do_trial(self.qtbot, guided, self.volunteer, STUDY)
        self.volunteer.state = NEUTRAL

    def monitor(self, state, seconds=25):
        """From the signal check, through monitoring, to the start page. Gives the rules in force."""
        page(self.qtbot, self.shell, SignalCheck).baseline.setChecked(False)
        self.volunteer.state = state
        self.press(self.shell.page.monitor.text())
        dashboard = page(self.qtbot, self.shell, Dashboard)
        self.qtbot.waitUntil(lambda: dashboard.board.time > seconds, timeout=30_000)
        rules = dashboard.board.setup.rules
        self.press("Stop")
        press(self.qtbot, dialog_of(self.shell), "Stop monitoring")
        page(self.qtbot, self.shell, Review)
        self.press("Start page")
        return rules

    def told(self, words):
        self.qtbot.waitUntil(lambda: words in self.shell.message.text(), timeout=60_000)


@pytest.fixture
def volunteer():
    """With so short a rest and so few trials, only a strong effect is sure to raise an alert."""
    random.seed(1)  # the order of the stimuli
    volunteer = Volunteer(speed=10, effect=3)
    yield volunteer
    volunteer.leave()


def traces_of(name, *folders):
    paths = [path for folder in folders for path in Path(folder).rglob("*")]
    return [path for path in paths if name in path.name or (path.is_file() and name.encode() in path.read_bytes())]


@pytest.mark.slow
def test_a_week(qtbot, volunteer, monkeypatch, tmp_path, tmp_path_factory):
    (data := tmp_path / "data").mkdir()
    clinic = Clinic(qtbot, volunteer, monkeypatch, tmp_path)
    try:
        first_visits(clinic, qtbot, data)
        second_visits(clinic, qtbot, data)
        paperwork(clinic, qtbot, data, tmp_path_factory.mktemp("exports"))
    finally:
        clinic.close()
    assert traces_of(BO, tmp_path, os.environ["XDG_DATA_HOME"]) == []
    assert {path.name.partition(" ")[0].rpartition("-")[2] for path in data.iterdir()} == {"Ada", "Cy"}


def first_visits(clinic, qtbot, data):
    clinic.new_day("monday")
    clinic.press("Change")
    choose_file(clinic.shell, data)

    # Ada's calibration is interrupted, and she is monitored without a profile.
    clinic.admit(ADA)
    clinic.trials(begin_calibration(qtbot, clinic.shell, STUDY), 5)
    clinic.press("Stop")
    clinic.press("Stop, and go on later")
    clinic.monitor(NEUTRAL)

    # Bo finishes after too few trials for anything to be validated.
    clinic.admit(BO)
    clinic.trials(begin_calibration(qtbot, clinic.shell, STUDY), 4)
    qtbot.wait(100)
    clinic.press("Stop")
    clinic.press("Finish with the trials so far")
    page(qtbot, clinic.shell, Result)
    look(qtbot, clinic.shell, "result-none")
    assert not any(verdict.validated for verdict in load_profile(data / f"{BO}.profile").verdicts.values())
    clinic.press("Monitor signs only")
    clinic.monitor(CONTENT)

    clinic.admit(CY)
    clinic.monitor(CONTENT)
    Path("protocol.toml").unlink()  # each calibration has kept its own


def second_visits(clinic, qtbot, data):
    clinic.new_day("wednesday")
    assert "5 of 12 trials" in clinic.choose(ADA).unfinished.text()
    clinic.check()
    clinic.press("Go on calibrating")
    clinic.trials(go_on(qtbot, clinic.shell), 7)
    page(qtbot, clinic.shell, Result)
    clinic.press("Start page")
    assert (clinic.choose(ADA).record.profile.n_trials, clinic.choose(ADA).record.unfinished) == (12, "")
    clinic.press("Rules")
    qtbot.waitUntil(lambda: bool(dialog_of(clinic.shell)))
    dialog_of(clinic.shell).rows[0].persist.setValue(5)
    clinic.press("Apply")
    clinic.check()
    assert clinic.monitor(DISTRESS, 60)[0].persist == 5

    clinic.choose(BO)
    clinic.check()
    clinic.press("More trials")
    clinic.trials(go_on(qtbot, clinic.shell), 8)
    page(qtbot, clinic.shell, Result)
    profile = load_profile(data / f"{BO}.profile")
    assert (len({trial.group for trial in profile.trials}), profile.verdicts["arousal"].validated) == (12, True)
    clinic.press("Go on to monitor")
    assert clinic.monitor(CONTENT)[0].persist == 20

    clinic.choose(CY)
    clinic.check()
    clinic.monitor(DISTRESS)


def paperwork(clinic, qtbot, data, exports):
    clinic.new_day("friday")
    card = clinic.choose(ADA)
    assert [session.cells()[3].partition(" ")[0] for session in card.record.sessions] == ["Distress", "no"]
    look(qtbot, clinic.shell, "start")
    distressed, content = (session.means["alpha"] for session in clinic.choose(CY).record.sessions)
    assert distressed < content  # as the simulator plants it

    clinic.choose(BO)
    clinic.press("Export to one table")
    dialog_of(clinic.shell).accept()
    clinic.told("Wrote")
    clinic.choose(BO)
    clinic.press("Export all")
    choose_file(clinic.shell, exports)
    clinic.told(f"Wrote {exports}")
    assert len(list(exports.glob(f"{BO}-export/reports/*.html"))) == 2
    assert len(traces_of(BO, data)) >= 7

    clinic.choose(BO)
    clinic.press("Erase")
    qtbot.waitUntil(lambda: bool(dialog_of(clinic.shell)))
    clinic.answer("")
    look(qtbot, dialog_of(clinic.shell), "erase")
    assert (data / f"{BO}.profile").exists()
    clinic.answer(BO)
    clinic.told("Erased")
    people = page(qtbot, clinic.shell, Start).people
    qtbot.waitUntil(lambda: [people.item(row).text() for row in range(1, people.count())] == [ADA, CY])
