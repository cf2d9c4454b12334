"""Upgrading a released profile and taking an addition back, from the command line and on the result page."""

import shutil
from pathlib import Path

import pytest

from gui.pages.result import Result
from gui.theme import application
from monitor import load_profile
from monitor.desktop.app import App
from tests.gui.driving import look, page, press
from tests.support import DISTRESS, NEUTRAL, eeg, run, write_fif

RELEASED = Path(__file__).parents[2] / "formats" / "2" / "small.profile"


@pytest.fixture
def extended(study):
    run("calibrate", study, "--profile", "p.profile")
    write_fif("more_raw.fif", eeg(16, lambda time: DISTRESS if time < 8 else NEUTRAL, take=11))
    Path("more.csv").write_text("file,onset,duration,arousal,valence\nmore_raw.fif,0,8,8,2\nmore_raw.fif,8,8,4,6\n")
    (line,) = run("calibrate", "more.csv", "--profile", "p.profile", "--add", "--json").lines("calibration")
    assert [(each["number"], each["trials"]) for each in line["additions"]] == [(1, 2)]
    return "p.profile"


def test_an_addition_is_taken_back_by_its_number(extended):
    assert run("calibrate", "--profile", extended, "--take-back", 2).refused("no addition 2")
    (line,) = run("calibrate", "--profile", extended, "--take-back", 1, "--json").lines("calibration")
    assert (line["trials"], line["additions"]) == (12, [])
    assert len(load_profile("p-calibration/taken-back/before.profile").trials) == 14


def test_a_released_profile_learns_live_only_once_it_is_upgraded():
    shutil.copy(RELEASED, "p.profile")
    assert not load_profile("p.profile").learns_live
    assert run("calibrate", "--profile", "p.profile", "--upgrade").status == 0
    assert load_profile("p.profile").learns_live
    assert Path("p-calibration/upgraded/before.profile").read_bytes() == RELEASED.read_bytes()
    assert run("calibrate", "--profile", "p.profile", "--upgrade").refused("up to date")


@pytest.mark.parametrize("action", ["Take back", "Upgrade"])
def test_the_result_page_changes_the_profile(qtbot, request, action):
    path = request.getfixturevalue("extended") if action == "Take back" else shutil.copy(RELEASED, "p.profile")
    application()
    app = App()
    shell = app.navigator.shell
    qtbot.addWidget(shell)
    shell.resize(1366, 768)
    shell.show()
    app.open(path)
    before = page(qtbot, shell, Result)
    look(qtbot, shell, f"result-{action}")
    press(qtbot, shell, action)
    qtbot.waitUntil(lambda: isinstance(shell.page, Result) and shell.page is not before, timeout=60_000)
    app.navigator.leave()
    changed = load_profile(path)
    assert (changed.learns_live, max(trial.addition for trial in changed.trials)) == (True, 0)
