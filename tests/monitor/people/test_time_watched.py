"""Every summary of a session says how much of it was watched, and counts no time that was in doubt."""

import csv
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from core.dimensions import DIMENSIONS
from core.live.events import NOW, Gap
from core.live.items import ProfileChecked, Samples, UseRules
from core.live.rules import BUILT_IN
from core.status.history import VALUE
from gui.pages.review import Review
from gui.panels.person_card import PersonCard
from gui.theme import application
from monitor.export.report import make_report
from monitor.people.directory import find
from monitor.people.history import record_of
from monitor.session.plan import Plan
from monitor.session.review import SessionReview
from monitor.session.running import Session
from tests.gui.driving import look
from tests.support import CONTENT, DISTRESS, PERSON, eeg, run

FORMATS = Path(__file__).parents[2] / "formats"
OTHER_CAP = np.resize([0.6, 1.4, 1.0], 16)  # the gains of its electrodes


class Given:
    def __init__(self, *items):
        self.items = lambda: iter([PERSON.layout, *items])


def own(seconds, state=CONTENT):
    return Samples(eeg(seconds, state).T)


def unlike(seconds, state=DISTRESS):
    return Samples(eeg(seconds, state).T * OTHER_CAP)


@pytest.fixture(scope="module")
def stored(profile, tmp_path_factory):
    folder = tmp_path_factory.mktemp("watched")
    no_rules = UseRules(tuple(replace(rule, enabled=False) for rule in BUILT_IN))
    sessions = {
        "1-own": ([own(40)], 0),
        "2-stranger": ([unlike(90, CONTENT)], 10),
        "3-changed": ([own(120), unlike(70)], 0),
        "4-broken": ([own(30), Gap(NOW, 10, "lost"), own(20), no_rules, own(20)], 10),
        "5-withdrawn": ([own(30), ProfileChecked(("arousal",)), own(30, DISTRESS)], 0),
    }
    for name, (items, baseline) in sessions.items():
        Session(Given(*items), Plan(profile, "Ann", store=folder / f"{name}.session", baseline=baseline)).run()
    return folder


@pytest.fixture
def home(stored, monkeypatch):
    monkeypatch.setenv("EMOTION_MONITOR_HOME", str(stored))
    monkeypatch.setattr("monitor.people.belongings._QUIET_SECONDS", 0)
    return stored


def summary(name, person="Ann"):
    (history,) = run("people", "show", person, "--json").lines("history")
    return next(session for session in history["sessions"] if Path(session["path"]).stem == name)


def table(report, heading):
    return next(section.rows for section in report.sections if section.heading.startswith(heading))


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


@pytest.mark.slow
def test_a_session_that_was_all_unlike_the_profile_is_listed_as_never_watched(home):
    stranger = summary("2-stranger")
    assert (stranger["was_watched"], stranger["watched_share"], stranger["means"]) == (False, 0, {})
    assert stranger["unwatched_seconds"] == pytest.approx({"unlike-profile": 80, "baseline": 10}, abs=0.3)
    assert run("people", "export", "Ann", "out").status == 0
    row = next(row for row in rows_of("out/sessions.csv") if row["File"] == "2-stranger.session")
    assert list(row)[:5] == ["File", "Began", "Length", "Good or fair signal", "Alerts"]
    assert (row["Watched"], float(row["Seconds watched"])) == ("0% (unlike the profile)", 0)
    assert "none emotional" not in row["Alerts"]


def test_its_report_has_no_time_in_any_state(home):
    report = make_report(SessionReview(home / "2-stranger.session"))
    for _, *known, unknown in table(report, "Time in each state")[1:]:
        assert (known, unknown) == (["0 s (0%)"] * 3, "1 min 30 s (100%)")
    assert not [section for section in report.sections if "signs" in section.heading]
    run("export", home / "2-stranger.session", "a.html")
    assert (
        "<strong>No emotion was watched at any time in 1 min 30 s. Why: unlike the profile 1 min 20 s"
        in Path("a.html").read_text()
    )


def test_the_eeg_that_led_up_to_the_alert_counts_in_no_mean_and_no_share(home):
    review = SessionReview(home / "3-changed.session")
    raised = next(alert.time for alert in review.stored.alerts() if alert.rule == "unlike-profile")
    assert 120 < raised <= 180
    changed = summary("3-changed")
    assert changed["unwatched_seconds"]["unlike-profile"] == pytest.approx(190 - raised + 60, abs=3)
    assert changed["watched_seconds"] == pytest.approx(raised - 60, abs=4)
    before = [each for each in review.stored.estimates() if each.time <= raised - 60 and not each.outside]
    expected = np.mean([estimate.readings["arousal"].value for estimate in before])
    assert changed["means"]["arousal"] == pytest.approx(expected, abs=0.01)
    assert (
        table(make_report(review), "Time in each state")[1][3] == "0 s (0%)"
    )  # only the other cap's wearer was aroused
    assert np.isnan(review.history.values[review.history.times > 120, : len(DIMENSIONS), VALUE]).all()

    run("export", review.stored.path, "a.csv")
    rows = rows_of("a.csv")
    assert sum(row["watched"] == "True" for row in rows) * 0.25 == changed["watched_seconds"]
    assert {row["unwatched_reason"] for row in rows if float(row["time"]) > 125} == {"unlike-profile"}


def test_baselines_gaps_and_time_without_a_rule_are_not_watched(home):
    broken = summary("4-broken")
    unwatched = broken["unwatched_seconds"]
    assert (unwatched["baseline"], unwatched["no-estimate"]) == (10, pytest.approx(10 + 2, abs=0.5))
    assert (unwatched["no-active-rule"], broken["watched_seconds"]) == pytest.approx((20, 38), abs=3)
    assert broken["watched_seconds"] + sum(unwatched.values()) == pytest.approx(80)


@pytest.mark.parametrize("name", ["2-stranger", "3-changed", "4-broken"])
def test_the_terminal_ends_with_the_account_that_the_report_gives(home, name):
    account = SessionReview(home / f"{name}.session").coverage.sentences()
    assert account in run("replay", home / f"{name}.session", "--speed", "max", "--headless").err
    assert account in " ".join(run("review", home / f"{name}.session", "--headless").out.split())


def test_a_dimension_that_lost_its_validation_counts_and_is_drawn_until_then(home):
    review = SessionReview(home / "5-withdrawn.session")
    is_drawn = ~np.isnan(review.history.values[:, DIMENSIONS.index("arousal"), VALUE])
    assert (review.history.times[is_drawn].max(), review.lane_verdicts["arousal"].validated) == (30, True)
    assert summary("5-withdrawn")["means"]["arousal"] < 4


@pytest.mark.parametrize("version", ["1", "2"])
def test_sessions_of_released_formats_have_their_time_watched(version, monkeypatch):
    monkeypatch.setenv("EMOTION_MONITOR_HOME", str(shutil.copytree(FORMATS / version, "clinic")))
    review = SessionReview(Path("clinic/small.session"))
    believed = [
        estimate
        for estimate in review.stored.estimates()
        if not estimate.outside and any(reading.validated for reading in estimate.readings.values())
    ]
    session = summary("small", review.person)
    assert 0 < session["watched_seconds"] == len(believed) * review.stored.about.hop
    assert session["watched_seconds"] + sum(session["unwatched_seconds"].values()) == pytest.approx(13)


def test_the_card_has_the_share_and_the_day_has_no_peak_that_was_in_doubt(home, qtbot):
    application()
    qtbot.addWidget(card := PersonCard())
    card.show_record(record_of(find("Ann")))
    card.resize(760, 640)
    card.show()
    look(qtbot, card, "card-watched")
    assert card.sessions.topLevelItem(3).text(2) == "0% (unlike the profile)"
    assert max(each.most for day in card.stay.days for each in day.extremes["arousal"]) < 6.5  # the stranger's was 8


def review_page(qtbot, path):
    application()
    qtbot.addWidget(page := Review(SessionReview(path), print))
    page.resize(1366, 768)
    page.show()
    look(qtbot, page, f"review-{path.stem}")
    return page


def test_the_review_page_gives_no_lane_to_what_was_never_known(home, qtbot):
    page = review_page(qtbot, home / "2-stranger.session")
    assert page.watched.text().startswith("No emotion was watched at any time")
    assert not set(page.lanes.readouts) & set(DIMENSIONS)
    assert "Never known in this session: arousal, valence" in page.lanes.caption.whole


def test_the_review_s_cursor_is_in_doubt_before_the_alert_was_raised(home, qtbot):
    page = review_page(qtbot, home / "3-changed.session")
    standings = []
    for time in (121, 30):
        page.look_at(time)
        standings.append(page.lanes.readouts["arousal"].standing.text())
    assert standings == ["? unlike the profile", "\u2713 validated\nreads mixed"]
