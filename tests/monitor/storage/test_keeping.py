"""No session is lost to another's name, a drive that comes and goes, or a copy made at a bad moment."""

import os
import shutil
import sqlite3
import threading
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from core.live.events import Estimate, Marker
from core.live.items import Layout, Position, Samples, UseRules
from core.live.rules import BUILT_IN
from monitor import InputError, read_recording
from monitor.people.directory import everyone
from monitor.sources.intake.header import TRIGGER
from monitor.sources.intake.samples import Intake
from monitor.storage import session_writer
from monitor.storage.files import move_to_unused, replacing
from monitor.storage.home import home
from monitor.storage.session_format import About
from monitor.storage.session_reader import StoredSession
from monitor.storage.session_writer import SessionDatabase, SessionWriter
from monitor.storage.signal_file import write_signal
from tests.support import CHANNELS, PERSON, RATE, eeg, run, wait_for

SIGNAL = eeg(20).astype(np.float32)
LAYOUT = Layout("a", RATE, CHANNELS, tuple(range(16)), CHANNELS, (1.0,) * 16)


def begun(path, person=""):
    writer = SessionWriter(Path(path), About("2024-05-01T10:00:00+00:00", person, 0.25, 0))
    writer.add_input(0, UseRules(BUILT_IN[:1]))
    writer.add_input(0, LAYOUT)
    return writer


def add(writer, start, stop):
    writer.add_input(start, Samples(SIGNAL[:, start * RATE : stop * RATE].T))
    writer.add_events([Estimate(second + 1, "good", {}) for second in range(start, stop)])


def assert_holds(path, start, stop):
    samples = read_recording(path).samples
    assert np.isnan(samples[:, : start * RATE]).all()
    np.testing.assert_array_equal(samples[:, start * RATE :], SIGNAL[:, start * RATE : stop * RATE])


@pytest.mark.parametrize("has_links", [True, False])
def test_beds_that_choose_one_name_at_one_moment_each_get_a_file(has_links, monkeypatch):
    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", mock.Mock(side_effect=PermissionError))
    writers = [begun("s.session", str(number)) for number in range(6)]
    for number, writer in enumerate(writers):
        add(writer, 0, number + 1)
    for writer in writers:
        writer.close()
    for number, writer in enumerate(writers):
        assert_holds(writer.path, 0, number + 1)
    assert len(list(Path().iterdir())) == 6


def test_a_drive_that_goes_and_returns_loses_nothing():
    writer = begun("drive/s")
    add(writer, 0, 3)
    writer.sync()
    shutil.copytree("drive", "unplugged")  # when it returns, the old handles lead nowhere
    shutil.rmtree("drive")
    add(writer, 3, 6)
    wait_for(lambda: writer.failure)
    assert not Path("drive").exists()
    Path("unplugged").rename("drive")
    add(writer, 6, 9)
    writer.close()
    assert (writer.failure, writer.rescued, len(list(StoredSession(Path("drive/s")).estimates()))) == ("", None, 9)
    assert_holds("drive/s", 0, 9)


@pytest.mark.parametrize("fault", ["gone", "hung"])
def test_what_cannot_be_written_at_the_end_goes_to_another_place_that_is_named(fault, monkeypatch):
    monkeypatch.setattr(session_writer, "CLOSE_SECONDS", 1)
    writer, released = begun("s.session"), threading.Event()
    add(writer, 0, 3)
    writer.sync()
    if fault == "gone":
        Path("s.session").unlink()
    else:
        writer._database.add = lambda rows: released.wait()
    add(writer, 3, 6)
    writer.close()
    assert f"The rest of the session is in {writer.rescued}" in writer.outcome
    released.set()
    assert_holds(writer.rescued, 3, 6)
    rest = StoredSession(writer.rescued)
    assert ([estimate.time for estimate in rest.estimates()], rest.rules()) == ([4, 5, 6], BUILT_IN[:1])


def test_a_commit_that_failed_after_it_was_written_is_not_written_twice(monkeypatch):
    true_add, failures = SessionDatabase.add, [OSError(5, "lost the answer")]

    def add_and_fail(database, rows):
        true_add(database, rows)
        if failures:
            raise failures.pop()

    monkeypatch.setattr(SessionDatabase, "add", add_and_fail)
    add(writer := begun("s"), 0, 3)
    wait_for(lambda: not failures)
    writer.close()
    assert_holds("s", 0, 3)


def test_a_session_is_opened_by_its_plain_path_as_a_windows_share_needs():
    add(writer := begun("a b#c%20.session" if os.name == "nt" else "a ?b#c%20.session"), 0, 3)
    writer.close()
    with mock.patch("sqlite3.connect", wraps=sqlite3.connect) as connect:
        assert_holds(writer.path, 0, 3)
    assert {(call.args[0], call.kwargs.get("uri")) for call in connect.call_args_list} == {
        (writer.path.absolute(), None)
    }


def test_a_copy_taken_at_any_point_of_a_commit_gives_all_that_was_committed_before_and_says_why():
    writer = begun("s")
    for second in range(10):
        add(writer, second, second + 1)
        writer.sync()
    before = Path("s").read_bytes()
    add(writer, 10, 13)
    writer.close()
    after = Path("s").read_bytes()
    for cut in range(4096, len(after), 4096):  # a commit writes its pages in order
        Path("torn").write_bytes(torn := after[:cut] + before[cut:])
        session = StoredSession(Path("torn"))
        assert "torn-journal" in session.warning
        assert session.seconds in (10, 13)
        assert_holds("torn", 0, round(session.seconds))
        assert Path("torn").read_bytes() == torn
    assert "were recovered" in run("inspect", "torn", "--json").lines("recording")[0]["warnings"][0]
    assert "torn-journal" in run("export", "torn", "a.html").err
    assert "INCOMPLETE" in Path("a.html").read_text()


def test_a_folder_that_denies_writing_is_asked_once_and_on_windows_keeps_its_own_permissions(monkeypatch):
    path, modes = Path("a.csv"), []

    def mkdir(folder, mode=0o777, **_):
        if folder.name:
            modes.append(mode)
            raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "mkdir", mkdir)
    monkeypatch.setattr("monitor.storage.files.os", mock.Mock(wraps=os))
    monkeypatch.setattr("monitor.storage.files.os.name", "nt")
    with pytest.raises(InputError, match="Access is denied"), replacing(path):
        pass
    assert modes == [0o777]


def test_a_moment_at_the_rails_does_not_coarsen_an_edf_and_a_range_that_does_is_named():
    railed = SIGNAL.copy()
    railed[3, 2000:2128], railed[3, 2128:2200] = 187_500, -187_500
    (warning,) = write_signal(Path("a.edf"), railed, CHANNELS, RATE, [], False)
    error = abs(read_recording("a.edf").samples - railed)
    assert np.delete(error, range(7 * RATE, 9 * RATE), axis=1).max() < 0.05
    assert np.isnan(error[:, 7 * RATE : 9 * RATE]).all()
    assert ("Fz" in warning, "BAD_railed" in run("inspect", "a.edf").out) == (True, True)

    drifting = SIGNAL + np.linspace(0, 100_000, SIGNAL.shape[1], dtype=np.float32)
    assert "steps of up to 1.5" in write_signal(Path("b.edf"), drifting, CHANNELS, RATE, [], False)[0]
    assert write_signal(Path("c.bdf"), railed, CHANNELS, RATE, [], False) == []


def test_a_draft_that_another_program_holds_gives_one_file(monkeypatch):
    def held(*_, **__):
        raise PermissionError(13, "The file is being used by another process")

    (draft := Path("draft")).write_text("whole")
    monkeypatch.setattr(Path, "unlink", held)
    assert move_to_unused(draft, Path("a.session")) == Path("a.session")
    assert [path.name for path in Path().glob("*.session")] == ["a.session"]


def test_the_shadow_files_of_macos_are_no_people():
    home().mkdir(parents=True, exist_ok=True)
    for name in "Ann.profile", "._Ann.profile", "._2026-01-01-101010-Ann.session":
        (home() / name).write_bytes(b"\0\5\x16\7")
    assert list(everyone()) == ["Ann"]


def test_markers_with_fractions_stay_whole():
    layout = replace(PERSON.layout, labels=(*CHANNELS, "marker"), ignored={"marker": TRIGGER})
    values = np.zeros((100, len(CHANNELS) + 1))
    values[[10, 30, 50], -1] = 1.5, 0.25, 2
    items = Intake(layout, Position()).push(values, None)
    assert [item.text for item in items if isinstance(item, Marker)] == ["1.5", "0.25", "2"]
