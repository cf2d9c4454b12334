import os
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QApplication, QListWidget, QPushButton

from gui.pages.dashboard import Dashboard
from gui.pages.guided import Guided
from gui.pages.result import Result
from gui.pages.signal_check import SignalCheck, StreamSettings
from monitor import load_profile
from monitor.desktop.app import App
from monitor.storage.home import (
    Details,
    choose_key_file,
    chosen_key_file,
    home,
    recall_window_folder,
    save_details,
    write_new_key,
)
from monitor.storage.protocol_file import load_protocol
from tests.gui.driving import choose_file, dialog_of, look, page, press
from tests.monitor.desktop.clinic import check_signal, choose_person, drop, go_on, reach
from tests.support import CHANNELS, Sender, eeg, run, write_fif

RELEASED = Path(__file__).parents[2] / "formats" / "1"


def with_people(count):
    Path("recordings").mkdir(exist_ok=True)
    for index in range(count):
        shutil.copy(RELEASED / "small.profile", f"recordings/P{index:03}.profile")
    shutil.copy(RELEASED / "small.session", "recordings/2024-05-01-100000-P000.session")


def key(qtbot, app, code):
    qtbot.keyClick(app.navigator.shell.focusWidget(), code)


def test_the_oldest_of_many_is_found_and_taken_to_the_signal_check_by_keyboard(qtbot, app, volunteer):
    with_people(40)
    app.start()
    card = choose_person(qtbot, app, "P000")
    assert (card.record.profile.n_trials, [session.seconds for session in card.record.sessions]) == (8, [13])
    streams = app.navigator.shell.page.streams
    qtbot.waitUntil(lambda: bool(streams.findItems(volunteer.name, Qt.MatchFlag.MatchStartsWith)), timeout=20_000)
    streams.setCurrentItem(streams.findItems(volunteer.name, Qt.MatchFlag.MatchStartsWith)[0])
    key(qtbot, app, Qt.Key.Key_Return)
    check = page(qtbot, app.navigator.shell, SignalCheck)
    assert check.main_button.text() == "Monitor P000"
    press(qtbot, check, "Help")
    look(qtbot, dialog_of(check), "help")


def test_the_window_finds_its_people_from_elsewhere_and_commands_do_not(qtbot, app, tmp_path, monkeypatch):
    with_people(1)
    app.start()
    choose_person(qtbot, app, "P000")
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    assert run("people", "--json").lines("person") == []
    assert (recall_window_folder(), home()) == ("", tmp_path / "recordings")
    (tmp_path / "recordings").rename(tmp_path / "unplugged")
    assert "is not there" in recall_window_folder()
    monkeypatch.setenv("EMOTION_MONITOR_HOME", "named")
    assert (recall_window_folder(), home()) == ("", Path("named"))


def test_the_ward_key_follows_to_another_data_folder(qtbot, app, tmp_path):
    write_new_key(path := tmp_path / "ward.key")
    choose_key_file(path)
    Path("other").mkdir()
    press(qtbot, app.navigator.shell, "Change")
    choose_file(app.navigator.shell, "other")
    assert (home(), chosen_key_file()) == (tmp_path / "other", path)


def test_looking_on_the_network_keeps_the_person(qtbot):
    with_people(2)

    def use(shell, *_):
        qtbot.addWidget(shell)
        shell.show()
        qtbot.waitUntil(lambda: shell.page.people.key == "P001")
        press(qtbot, shell, "Look on the network")

    with mock.patch("monitor.desktop.navigator.run_window", use), mock.patch("subprocess.run") as started:
        started.return_value.returncode = 0
        run("--person", "P001")
    assert started.call_args.args[0][-2:] == ["--lan", "--person=P001"]


def test_an_error_about_a_file_s_channels_offers_the_field_that_mends_it(qtbot, app, profile_file):
    shell = app.navigator.shell
    app.open(str(profile_file))
    page(qtbot, shell, Result)
    key(qtbot, app, Qt.Key.Key_Return)
    drop(shell, write_fif(Path("a_raw.fif"), eeg(10), [f"A{number + 1}" for number in range(len(CHANNELS))]))
    qtbot.waitUntil(lambda: "Cap or names" in shell.message.text(), timeout=20_000)
    look(qtbot, shell, "channel-error")
    key(qtbot, app, Qt.Key.Key_Return)
    dialog_of(shell).findChild(StreamSettings).channels.setCurrentText("biosemi16")
    look(qtbot, dialog_of(shell), "channel-settings")
    press(qtbot, dialog_of(shell), "Open")
    dashboard = page(qtbot, shell, Dashboard)
    qtbot.waitUntil(lambda: "arousal" in dashboard.board.readings, timeout=20_000)


def write_video(path, seconds):
    """Raw grey frames, which need no encoder."""
    frame = b"FRAME\n" + np.full(64 * 48 * 3 // 2, 128, np.uint8).tobytes()
    path.write_bytes(b"YUV4MPEG2 W64 H48 F5:1 Ip A1:1 C420jpeg\n" + frame * (5 * seconds))


@pytest.mark.slow
def test_a_folder_is_tried_first_and_plays_in_the_window_of_the_participant_s_screen(qtbot, app, volunteer):
    shell = app.navigator.shell
    (folder := Path("stimuli")).mkdir()
    picture = QImage(400, 300, QImage.Format.Format_RGB32)
    picture.fill(0x336699)
    picture.save(str(folder / "sea.PNG"))
    write_video(folder / "film.avi", 20)
    write_video(folder / "brief.avi", 1)
    for name in ("torn.jpg", "torn.mp4", "torn.wav", "._sea.png", "notes.txt"):
        (folder / name).write_text("not what it says")

    check_signal(qtbot, app, volunteer)
    press(qtbot, shell, "Calibrate")
    dialog = dialog_of(shell)
    qtbot.keyClicks(dialog.person, "P07")
    press(qtbot, dialog, "Folder")
    choose_file(dialog, folder)
    dialog.encoder.setCurrentText("IAF features alone")
    press(qtbot, dialog, "Go on", QPushButton)
    broken = ["brief.avi", "torn.jpg", "torn.mp4", "torn.wav"]
    assert sorted(path.name for path in folder.iterdir() if path.name in dialog.problem.text()) == broken
    for name in broken:
        (folder / name).unlink()

    with mock.patch("monitor.desktop.calibration_flow.other_screen", return_value=QApplication.primaryScreen()):
        guided = go_on(qtbot, shell)
    view = guided.participant
    assert (view.isWindow(), guided.electrodes.isVisible()) == (True, True)
    for rating in "28":
        stimulus = reach(qtbot, guided, "stimulus").stimulus
        assert [each for each in view.findChildren(QPushButton) if each.isVisible()] == []
        if stimulus.medium == "video":
            assert stimulus.seconds == 20
            qtbot.waitUntil(lambda: view.stimulus._screen.videoSink().videoFrame().isValid())
        else:
            assert view.stimulus.label.pixmap().toImage().pixel(5, 5) & 0xFFFFFF == 0x336699
            look(qtbot, shell, "operator")
        reach(qtbot, guided, "rating")
        qtbot.keyClicks(guided, rating * 4)  # on the operator's keyboard
        qtbot.keyClick(guided, Qt.Key.Key_Return)
    reach(qtbot, guided, "before-everyday")
    look(qtbot, view, "everyday")
    press(qtbot, guided, "Skip these")
    page(qtbot, shell, Result)
    assert load_profile("recordings/P07.profile").extractor.encoder == "iaf"


@pytest.mark.slow
def test_the_command_adds_guided_trials_to_a_profile_from_a_table(qtbot, volunteer, study):
    assert run("calibrate", study, "--profile", "p.profile").status == 0
    Path("more.toml").write_text('fixation = 1\nseconds = 6\n[[stimulus]]\ntext = "Recall a storm."')

    def use(shell, *_):
        qtbot.addWidget(shell)
        shell.show()
        guided = page(qtbot, shell, Guided)
        qtbot.waitUntil(lambda: bool(guided.step and guided.step.has_signal), timeout=20_000)
        press(qtbot, guided, "Begin")
        reach(qtbot, guided, "rating")
        qtbot.keyClicks(guided.participant.scales, "8255\r")
        page(qtbot, shell, Result)

    with mock.patch("monitor.desktop.calibration_flow.run_window", use):
        result = run(
            "calibrate",
            "--stream",
            volunteer.name,
            "--add",
            "--protocol",
            "more.toml",
            "--profile",
            "p.profile",
            "--json",
        )
    assert result.lines("calibration")[0]["trials"] == len(load_profile("p.profile").trials) == 13


def test_after_a_crash_the_person_s_own_amplifier_and_bed_are_offered_again(qtbot, app, volunteer):
    save_details("Ann", Details())
    app.start()
    choose_person(qtbot, app, "Ann")
    qtbot.keyClicks(check_signal(qtbot, app, volunteer).bed, "Bed 7")
    press(qtbot, app.navigator.shell, "Monitor signs only")
    session = page(qtbot, app.navigator.shell, Dashboard)._feed.session
    qtbot.waitUntil(lambda: session.time > 3, timeout=20_000)
    app.navigator.leave()
    with closing(sqlite3.connect(session.writer.path)) as database, database:
        database.execute("DELETE FROM inputs WHERE kind = 'end'")
    os.utime(session.writer.path, (time.time() - 60,) * 2)

    stranger = Sender()
    again = App()
    qtbot.addWidget(shell := again.navigator.shell)
    shell.resize(1366, 768)
    shell.show()
    try:
        qtbot.waitUntil(lambda: "Monitoring of Ann (Bed 7) was interrupted" in shell.message.text(), timeout=20_000)
        card, streams = choose_person(qtbot, again, "Ann"), shell.page.streams
        qtbot.waitUntil(lambda: bool(streams.findItems(stranger.name, Qt.MatchFlag.MatchStartsWith)), timeout=20_000)
        qtbot.waitUntil(lambda: bool(streams.key) and streams.currentItem().text().startswith(volunteer.name))
        assert "INTERRUPTED" in card.sessions.topLevelItem(0).text(1)
        look(qtbot, shell, "resume")
        press(qtbot, shell, "Resume")
        check = page(qtbot, shell, SignalCheck)
        qtbot.waitUntil(lambda: check.board.source == volunteer.name, timeout=20_000)
        assert (check.bed.text(), again.person.name) == ("Bed 7", "Ann")
    finally:
        again.navigator.leave()


def test_a_prompt_that_is_unticked_is_never_shown_and_a_spare_takes_its_place(qtbot, app, volunteer):
    usual = load_protocol()
    press(qtbot, check_signal(qtbot, app, volunteer), "Calibrate")
    dialog = dialog_of(app.navigator.shell)
    qtbot.keyClicks(dialog.person, "Ann")
    press(qtbot, dialog, "See the prompts")
    prompts = dialog_of(dialog)
    prompts.findChild(QListWidget).item(0).setCheckState(Qt.CheckState.Unchecked)
    look(qtbot, prompts, "prompts")
    press(qtbot, prompts, "Use the ticked")
    go_on(qtbot, app.navigator.shell)
    kept = load_protocol(Path("recordings/Ann-calibration/protocol.toml"))
    assert (usual.stimuli[0] in (*kept.stimuli, *kept.spares), kept.stimuli[1:]) == (False, usual.stimuli[1:])
    assert (kept.stimuli[0] in usual.spares, kept.stimuli[0].aim) == (True, usual.stimuli[0].aim)
