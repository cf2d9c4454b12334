import csv
import html
import re
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import edfio
import mne
import mne_bids
import numpy as np
import pytest

from core.live.events import NOW, Gap, Marker, Notice
from core.live.items import Acknowledge, CancelBaseline, Fault, Layout, Samples, TakeBaseline
from monitor import read_recording
from monitor.calibration.marked_trials import bids_rows
from monitor.export.report import make_report
from monitor.session.plan import Plan
from monitor.session.review import SessionReview
from monitor.session.running import Session
from monitor.storage.ratings import RatingsReader
from monitor.storage.session_reader import StoredSession
from tests.support import CHANNELS, DISTRESS, PERSON, QUICK_RULES, RATE, eeg, run

TEXTS = ["<b>x</b>", "=1+1", "'; --", "$\\frac$ \u00e9"]
SIGNAL = eeg(40.3, DISTRESS).astype(np.float32)


class Given:
    def __init__(self, *items):
        self.items = lambda: iter(items)


def samples(start, stop):
    return Samples(SIGNAL[:, round(start * RATE) : round(stop * RATE)].T)


@pytest.fixture(scope="module")
def session(profile, tmp_path_factory):
    path = tmp_path_factory.mktemp("session") / "s"
    notes = [Acknowledge("distress", TEXTS[0]), Notice(NOW, TEXTS[1]), Marker(26, TEXTS[2]), Marker(27, TEXTS[3])]
    notes += [Marker(28, TEXTS[1]), Notice(NOW, "housekeeping")]
    Session(
        Given(PERSON.layout, samples(0, 25), *notes, samples(25, 30), Gap(NOW, 2, "lost"), samples(30, 41)),
        Plan(profile, "<i>P</i>", rules=QUICK_RULES, store=path),
    ).run()
    return path


@pytest.mark.parametrize(("name", "precision"), [("a_raw.fif", 1e-4), ("a.bdf", 1e-4), ("a.edf", 0.01)])
def test_mne_reads_back_the_signal_as_received_with_its_annotations(session, name, precision):
    assert run("export", session, name).status == 0
    raw = mne.io.read_raw(name, verbose="error").pick("eeg")
    kept = np.delete(raw.get_data() * 1e6, range(30 * RATE, 32 * RATE), axis=1)[:, : SIGNAL.shape[1]]
    assert (tuple(raw.ch_names), raw.info["sfreq"]) == (CHANNELS, RATE)
    np.testing.assert_allclose(kept, SIGNAL, atol=precision, rtol=0)
    notes = {note["description"]: (note["onset"], note["duration"]) for note in raw.annotations}
    assert (notes["BAD_gap"], notes[TEXTS[2]], notes["acknowledged/distress: <b>x</b>"]) == ((30, 2), (26, 0), (25, 0))
    assert {"simulated", "alert/distress", *TEXTS[1:]} <= set(notes) - {"housekeeping"} == set(notes)
    received = read_recording(session).samples
    np.testing.assert_allclose(read_recording(name).samples[:, : received.shape[1]], received, atol=precision)


def test_csv_has_every_estimate_and_no_formula(session):
    run("export", session, "a.csv")
    rows = list(csv.DictReader(Path("a.csv").read_text(encoding="utf-8").splitlines()))
    lines = run("review", session, "--json").lines("estimate")
    assert [float(row["valence_value"]) for row in rows] == pytest.approx(
        [line["valence"]["value"] for line in lines], abs=0.006
    )
    assert (rows[-1]["alerts"], rows[-1]["simulated"]) == ("distress", "True")
    assert all(any(text in row["events"] for row in rows) for text in TEXTS)
    texts = [cell for row in rows for cell in row.values() if not re.fullmatch(r"-?[\d.]+(e-?\d+)?", cell)]
    assert not [text for text in texts if text.startswith(("=", "+", "-", "@"))]
    assert run("export", session, "a.csv").refused("--overwrite")


def test_a_note_that_begins_a_cell_is_no_formula():
    Session(Given(PERSON.layout, samples(0, 3), Notice(NOW, "=1+1")), Plan(store=Path("s"))).run()
    run("export", "s", "a.csv")
    assert ",'=1+1," in Path("a.csv").read_text()


def test_text_stays_text_in_the_database_the_report_and_the_terminal(session):
    with closing(sqlite3.connect(session)) as database:
        stored = database.execute(
            "SELECT note FROM alerts UNION SELECT text FROM log UNION SELECT text FROM markers"
        ).fetchall()
    assert set(TEXTS) <= {text for (text,) in stored}
    run("export", session, "a.html")
    page = Path("a.html").read_text(encoding="utf-8")
    assert all(
        html.escape(text) in page
        for text in (*TEXTS, "<i>P</i>", "Time in each state", "Signal quality", "on trials left out")
    )
    assert not re.search(r"<[bi]>|<script|src=\"(?!data:)|href=", page)
    assert TEXTS[2] in run("review", session, "--headless").out


def test_a_pdf_goes_on_for_as_many_pages_as_its_alerts_need(session):
    troubles = [item for _ in range(150) for item in (Fault("no-signal", "Gone."), samples(0, 0.1), Fault("no-signal"))]
    Session(Given(PERSON.layout, *troubles), Plan(store=Path("busy"))).run()
    Session(Given(PERSON.layout, *troubles[:3]), Plan(store=Path("quiet"))).run()
    for source, n_pages in (("quiet", 1), (session, 3), ("busy", 6)):
        assert run("export", source, "a.pdf", "--overwrite").status == 0
        assert len(re.findall(rb"/Type /Page\b", Path("a.pdf").read_bytes())) == n_pages


def test_a_session_that_changes_its_rate_is_exported_in_parts():
    Session(
        Given(PERSON.layout, samples(0, 3), Layout(**vars(PERSON.layout) | {"rate": 128}), samples(3, 5)),
        Plan(store=Path("s")),
    ).run()
    paths = [line["path"] for line in run("export", "s", "a.bdf", "--json").lines("written")]
    assert [(found.rate, found.samples.shape[1]) for found in map(read_recording, paths)] == [(256, 768), (128, 512)]


def test_the_eeg_of_a_review_has_its_gaps_where_they_were(session):
    signal = SessionReview(session).eeg(26, 34).samples
    assert np.flatnonzero(np.isnan(signal[0])).tolist() == list(range(4 * 128, 6 * 128))


def test_several_sessions_go_into_one_table(session):
    Session(Given(PERSON.layout, samples(0, 3)), Plan(person="=Bo", store=Path("short"))).run()
    run("export", session, "one.csv"), run("export", session, "short", "both.csv")
    one, both = (
        list(csv.DictReader(Path(name).read_text("utf-8-sig").splitlines())) for name in ("one.csv", "both.csv")
    )
    assert [row["valence_value"] for row in both] == [row["valence_value"] for row in one] + [""] * 5
    assert (both[-1]["person"], both[-1]["session"]) == ("'=Bo", "short")
    assert run("export", session, "short", "a.pdf").refused("one person", "=Bo")
    assert run("export", session, "short", "a.fif").refused("one .csv")


def test_quality_shares_add_up_with_a_baseline_and_the_cursor_has_the_values_of_its_moment(profile):
    Session(Given(PERSON.layout, samples(0, 21)), Plan(profile, baseline=7, store=Path("s"))).run()
    record = SessionReview(Path("s"))
    (quality,) = (section for section in make_report(record).sections if section.heading == "Signal quality")
    shares = [int(share) for share in re.findall(r"(\d+)%", " ".join(quality.rows[1]))]
    assert (sum(shares), shares[-1]) == (100, 33)
    assert record.estimate_at(3).readings == {}
    assert record.estimate_at(10.1) == next(each for each in record.stored.estimates() if each.time == 10)


def test_a_cancelled_baseline_changes_nothing_and_replays(profile):
    for name, actions in (("plain", ()), ("cancelled", (TakeBaseline(60), samples(5, 8), CancelBaseline()))):
        rest = samples(8, 12) if actions else samples(5, 12)
        Session(Given(PERSON.layout, samples(0, 5), *actions, rest), Plan(profile, store=Path(name))).run()
    plain, cancelled = (
        run("replay", name, "--speed", "max", "--json").lines("estimate") for name in ("plain", "cancelled")
    )
    assert len(cancelled) == len(plain) - 12
    assert cancelled[-1]["arousal"]["p_window"] == pytest.approx(plain[-1]["arousal"]["p_window"], abs=1e-4)


def stored(*items, name="s", **plan):
    Session(Given(PERSON.layout, *items), Plan(store=Path(name), **plan)).run()
    return name


def read_bids(root):
    (header,) = Path(root).rglob("*.vhdr")
    return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(header), verbose="error")


@pytest.mark.filterwarnings("ignore")
def test_fif_and_bids_carry_the_estimates_and_0_where_there_was_none(session):
    run("export", session, "a_raw.fif"), run("export", session, "study", "--bids")
    estimates = list(StoredSession(session).estimates())
    for raw in mne.io.read_raw("a_raw.fif"), read_bids("study"):
        valence = raw.get_data("valence")[0]
        shown = [each.readings["valence"].value * (not each.outside) for each in estimates[:-1]]
        assert valence[[round(each.time * RATE) + 1 for each in estimates[:-1]]] == pytest.approx(shown, abs=1e-4)
        assert not valence[: 2 * RATE - 1].any() | valence[31 * RATE : 33 * RATE].any()
        assert raw.get_data("eeg")[:, : 30 * RATE] * 1e6 == pytest.approx(SIGNAL[:, : 30 * RATE], abs=1e-3)


def test_ratings_are_columns_of_the_events_and_can_be_calibrated_on():
    marks = [Marker(1, "trial/start"), Marker(9, "trial/end"), Marker(10, "rating/arousal/7")]
    rated = [
        "Rated 0:10 to 0:20: arousal 2, valence 6.5.",
        "Rated 0:20 to 0:30: arousal 9.",
        "The rating of 0:20 to 0:30 was undone.",
    ]
    run("export", stored(samples(0, 40), *marks, *(Notice(NOW, text) for text in rated)), "study", "--bids")
    rows = bids_rows(Path("study"), RatingsReader())
    assert [(row.onset, row.duration, row.trial.ratings) for row in rows] == [
        (1, 8, {"arousal": 7}),
        (10, 10, {"arousal": 2, "valence": 6.5}),
    ]


def test_two_names_with_the_same_letters_are_two_subjects_and_each_keeps_its_label():
    for index, name in enumerate(["P1-12", "P11-2", "P11-2", "P1-12"]):
        run("export", stored(samples(0, 3), name=f"s{index}", person=name), "study", "--bids", "--identified")
    assert [len(list(subject.glob("ses-*"))) for subject in Path("study").glob("sub-*")] == [2, 2]


def test_a_failed_bids_export_leaves_the_data_set_as_it_was(session, monkeypatch):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in Path("study").rglob("*")}

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    run("export", session, "study", "--bids", "--identified")
    before = contents()
    monkeypatch.setattr("monitor.export.bids._write_samples", full_disk)
    for flags in ["--identified"], []:
        assert run("export", session, "study", "--bids", *flags).refused("No space")
    assert run("export", session, "new", "--bids").refused("No space")
    assert (contents(), Path("new").exists()) == (before, False)


@pytest.mark.parametrize(("command", "rate"), [(("export", "s", "a.bdf"), RATE), (("clean", "s", "a.bdf"), 128)])
def test_a_night_without_signal_is_not_filled_in(command, rate):
    stored(samples(0, 10), Gap(NOW, 40_000, "lost"), samples(10, 20), Marker(40_015, "morning"))
    assert run(*command).status == 0
    parts = [mne.io.read_raw(name, verbose="error") for name in ("a.bdf", "part2-a.bdf")]
    assert [raw.n_times for raw in parts] == [10 * rate] * 2
    assert {note["description"]: note["onset"] for note in parts[1].annotations}["morning"] == 5


def test_other_letters_are_kept_or_warned_of_and_never_reach_the_terminal_as_codes():
    texts = "M\u00fcller", "\u4e2d\u6587", "\x1b[2J\x9b2J"
    layout = replace(PERSON.layout, name="M\udcfcller.edf")  # as earlier versions stored such a name
    Session(Given(layout, samples(0, 5), *(Marker(1, text) for text in texts)), Plan(store=Path("s"))).run()
    assert "Latin-1" in run("export", "s", "a_raw.fif").err
    assert {texts[0], "\\u4e2d\\u6587"} <= set(mne.io.read_raw("a_raw.fif", verbose="error").annotations.description)
    assert [run("export", "s", name).status for name in ("a.bdf", "a.html", "a.pdf", "a.csv")] == [0] * 4
    assert set(texts[:2]) <= {note.text for note in edfio.read_bdf("a.bdf").annotations}
    assert not {"\x1b", "\x9b"} & set(run("review", "s", "--headless").out + run("inspect", "s").out)

    run("export", stored(samples(0, 3), name="plain"), "plain.csv")
    assert [Path(name).read_bytes()[:4] for name in ("a.csv", "plain.csv")] == [b"\xef\xbb\xbft", b"time"]
