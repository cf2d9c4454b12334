import csv
import re
import shutil
import sqlite3
import threading
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from core.live.events import Marker
from core.live.rules import BUILT_IN
from monitor import save_profile
from monitor.export.report import make_report
from monitor.session.plan import Plan
from monitor.session.review import SessionReview
from monitor.session.running import Session
from monitor.sources.simulator import Simulation
from monitor.storage.home import remember
from tests.support import CONTENT, DISTRESS, PERSON, run

RELEASED = Path(__file__).parents[2] / "formats" / "1"


def record(profile, person, path, state=DISTRESS, seconds=30, baseline=0):
    Session(Simulation(PERSON, lambda _: state, seconds), Plan(profile, person, store=path, baseline=baseline)).run()


@pytest.fixture(scope="module")
def stored(profile, tmp_path_factory):
    folder = tmp_path_factory.mktemp("people")
    for name in ("Zo\u00eb", "Zo\u00eb-2"):  # the second looks like the first with a counter
        save_profile(profile, folder / f"{name}.profile")
    record(profile, "Zo\u00eb", folder / "2026-01-01-100000-Zo\u00eb.session", seconds=45)
    record(profile, "Zo\u00eb", folder / "2026-01-01-100000-Zo\u00eb-3.session", CONTENT)
    record(None, "Zo\u00eb", folder / "visit.session", seconds=20, baseline=10)
    record(profile, "Zo\u00eb-2", folder / "2026-01-02-100000-Zo\u00eb-2.session", seconds=5)
    (folder / "visit.edf").write_text("the user's own recording")
    (folder / "2026-01-01-100000-Zo\u00eb.pdf").write_text("a report")
    return folder


@pytest.fixture
def home(stored, monkeypatch):
    monkeypatch.setenv("EMOTION_MONITOR_HOME", str(shutil.copytree(stored, "clinic")))
    monkeypatch.setattr("monitor.people.belongings._QUIET_SECONDS", 0)
    return Path("clinic")


def listed(*words):
    return {line["name"]: line["n_sessions"] for line in run("people", *words, "--json").lines("person")}


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_people_are_listed_with_the_release_s_files_and_found_without_accents(home):
    shutil.copy(RELEASED / "small.session", home)
    shutil.copy(RELEASED / "small.profile", home / "Simulated.profile")
    (home / "2026-01-03-100000-Bo.session").write_text("damaged")
    assert listed() == {"Bo": 1, "Simulated": 1, "Zo\u00eb": 3, "Zo\u00eb-2": 1}
    assert list(listed("list", "ZOE-")) == ["Zo\u00eb-2"]
    assert "Profile of 8 trials".lower() in run("people", "show", "simulated").out.lower()
    assert "Cannot be read" in run("people", "show", "bo").out
    assert run("people", "show", "Zoe").refused("Zo\u00eb-2")


def test_a_history_has_each_session_s_length_quality_alerts_and_means(home):
    (history,) = run("people", "show", "Zo\u00eb", "--json").lines("history")
    by_length = {session["seconds"]: session for session in history["sessions"]}
    assert [by_length[seconds]["emotional_alerts"].get("distress") for seconds in (45, 30, 20)] == [1, None, None]
    assert by_length[45]["means"]["arousal"] > 6 > 4 > by_length[30]["means"]["arousal"]
    assert (by_length[20]["usable_share"], "arousal" in by_length[20]["means"]) == (1, False)


def test_a_session_without_alerts_does_not_look_calm_if_no_rule_could_fire(home, profile):
    rules = tuple(replace(rule, enabled=False) for rule in BUILT_IN)
    Session(Simulation(PERSON, lambda _: DISTRESS, 5), Plan(profile, "Bo", rules=rules, store=home / "b.session")).run()
    assert "no emotion watched" in run("people", "show", "Bo").out
    assert "none emotional" in run("people", "show", "Zo\u00eb-2").out


def test_erasing_asks_and_takes_all_of_one_person_and_nothing_of_another(home, profile):
    record(profile, "Zo\u00eb", elsewhere := Path("elsewhere.session"), seconds=3)
    remember(elsewhere)
    before = names(home)
    assert (run("people", "erase", "Zo\u00eb").refused("--yes", "visit.session"), names(home)) == (True, before)
    assert run("people", "erase", "Zo\u00eb", "--yes").status == 0
    assert names(home) == ["2026-01-02-100000-Zo\u00eb-2.session", "Zo\u00eb-2.profile", "recent.txt", "visit.edf"]
    assert (elsewhere.exists(), (home / "recent.txt").read_text()) == (False, "")


def test_renaming_moves_everything_or_nothing(home):
    assert run("people", "rename", "Zo\u00eb", "zo\u00eb-2").refused("already")
    assert run("people", "rename", "Zo\u00eb", "../x").refused("cannot name a file")
    (blocker := home / "2026-01-01-100000-P01.pdf").write_text("in the way")
    before = names(home)
    assert run("people", "rename", "Zo\u00eb", "P01").refused("in the way")
    assert (names(home), listed()) == (before, {"Zo\u00eb": 3, "Zo\u00eb-2": 1})
    blocker.unlink()
    assert run("people", "rename", "Zo\u00eb", "P01").status == 0
    assert listed() == {"P01": 3, "Zo\u00eb-2": 1}
    assert [name for name in names(home) if b"Zo\\u00eb" in (home / name).read_bytes() or "Zo" in name] == [
        "2026-01-02-100000-Zo\u00eb-2.session",
        "Zo\u00eb-2.profile",
    ]


def test_a_session_that_is_being_recorded_is_not_erased(home, monkeypatch):
    monkeypatch.setattr("monitor.people.belongings._QUIET_SECONDS", 0.3)
    (home / "visit.session").touch()
    threading.Timer(0.2, (home / "visit.session").touch).start()
    assert run("people", "erase", "Zo\u00eb", "--yes").refused("still being recorded")


def test_a_name_in_a_foreign_session_cannot_lead_out_of_the_data_folder(home):
    with closing(sqlite3.connect(home / "visit.session")) as database, database:
        database.execute("""UPDATE about SET value = '"../other"' WHERE key = 'person'""")
    (other := Path("other.profile")).write_text("not theirs")
    assert (run("people", "erase", ".._other", "--yes").status, other.exists()) == (0, True)


def test_exporting_all_gives_copies_reports_and_one_table(home):
    assert run("people", "export", "Zo\u00eb", "out").status == 0
    assert (len(names(Path("out/files"))), len(names(Path("out/reports")))) == (5, 3)
    with Path("out/estimates.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert ({row["person"] for row in rows}, len({row["session"] for row in rows})) == ({"Zo\u00eb"}, 3)
    assert all(float(row["alpha_at_rest"]) > 0 for row in rows if row["session"] == "visit")
    assert run("people", "export", "Zo\u00eb", "out").refused("exists already")


def test_the_report_sums_up_the_signs_between_markers():
    class Planted(Simulation):
        def items(self):
            time = 0
            for item in super().items():
                if hasattr(item, "values"):
                    item.values[:] *= 2 if time >= 40 else 1
                    time += len(item.values) / PERSON.rate
                yield item
            yield from (Marker(10, "quiet"), Marker(40, "loud"))

    Session(Planted(PERSON, lambda _: CONTENT, 100), Plan(store=Path("a.session"), baseline=10)).run()
    (section,) = (each for each in make_report(SessionReview(Path("a.session"))).sections if "signs" in each.heading)
    beta = {row[0]: row[section.rows[0].index("Beta \u00b5V\u00b2")] for row in section.rows[1:]}
    beta = {re.sub(r"\d\d:\d\d:\d\d ", "", name): value for name, value in beta.items()}
    assert list(beta) == ["Rest", "Whole session", "quiet", "loud"]
    assert float(beta["loud"]) / float(beta["quiet"]) == pytest.approx(4, rel=0.2)
