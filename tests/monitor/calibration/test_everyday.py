"""Everyday stretches, from a trials table and from a guided calibration."""

import csv
from dataclasses import replace
from pathlib import Path

import pytest

import monitor
from core.calibration.protocol import EVERYDAY
from core.live.items import Samples
from core.progress import silent
from monitor.calibration.guide import Guide
from monitor.calibration.rounds import Round, everyday_round, folder_of
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.storage.protocol_file import load_protocol
from tests.core import body
from tests.support import PERSON, RATE, eeg, run, write_fif


def test_everyday_rows_are_learnt_by_calibrate_and_left_out_by_evaluate(study):
    write_fif(Path("closed_raw.fif"), eeg(20) + body.closed_eyes(20))
    rows = [f"{study.parent}/{line}," + "," for line in study.read_text().splitlines()[1:]]
    lines = ["file,onset,duration,arousal,valence,kind,note", *rows, "closed_raw.fif,0,20,,,Everyday,<b>dozing</b>"]
    Path("t.csv").write_text("\n".join(lines))
    (made,) = run("calibrate", "t.csv", "--profile", "p", "--encoder", "bandpower", "--json").lines("calibration")
    assert (made["trials"], made["everyday"], made["dimensions"]["valence"]["reads"]) == (
        12,
        ["<b>dozing</b>"],
        "brain",
    )
    with_them, without = (run("evaluate", table, "--encoder", "bandpower", "--json") for table in ("t.csv", study))
    assert (with_them.status, with_them.out) == (0, without.out)

    Path("only.csv").write_text("\n".join([lines[0], lines[-1]]))
    assert run("calibrate", "only.csv", "--profile", "q").refused("can only be added")


class Participant:
    """A source that does what a guide asks, a quarter of a second at a time, and presses each of its buttons."""

    def __init__(self, round_, skips=False):
        self.session = Session(self, Plan(store=round_.begin_take()))
        self.guide = Guide(round_, self.session)
        self.phases = []
        self._skips = skips

    def items(self):
        yield PERSON.layout
        signal = eeg(150)
        added = {"eyes closed": body.closed_eyes(150), "talking": body.muscle(150), "looking about": body.gaze(150)}
        for start in range(0, signal.shape[1], RATE // 4):
            step = self.guide.step()
            self.phases += [step.phase] * (self.phases[-1:] != [step.phase])
            if step.phase == "done":
                return
            if step.phase == "before-everyday" and self._skips:
                self.guide.skip()
            elif step.phase == "rating":
                self.guide.rate({"arousal": 7})
            else:
                self.guide.proceed()
            doing = added.get(step.stimulus.name, 0 * signal) if step.phase == "everyday" else 0 * signal
            yield Samples((signal[:, start : start + RATE // 4] + doing[:, start : start + RATE // 4]).T)


@pytest.mark.parametrize("skips", [False, True])
def test_a_guided_calibration_ends_with_the_everyday_unless_that_is_skipped(skips):
    protocol = load_protocol()
    short = replace(protocol, rest=5, stimuli=(replace(protocol.stimuli[0], seconds=5),))
    round_ = Round(Path("Bo.profile"), folder_of(Path("Bo.profile")), short)
    participant = Participant(round_, skips)
    participant.session.run()
    assert (
        participant.phases[-3:]
        == (["before-everyday", "everyday", "done"], ["rating", "before-everyday", "done"])[skips]
    )
    notes = [
        row["note"] for row in csv.DictReader(round_.table.open(encoding="utf-8-sig")) if row["kind"] == "everyday"
    ]
    assert notes == ([] if skips else [each.name for each in EVERYDAY])


def test_the_everyday_can_be_added_to_a_profile_later(profile):
    monitor.save_profile(profile, path := Path("Bo.profile"))
    round_ = everyday_round(path)
    Participant(replace(round_, protocol=replace(round_.protocol, rest=10))).session.run()
    round_.finish(silent)
    taught = monitor.load_profile(path)
    assert [each.activity for each in taught.everyday] == ["eyes-closed", "muscle", "", "eye-movement"]
    assert taught.verdicts == profile.verdicts


def test_the_activity_is_stored_and_exported(profile_file):
    signal = eeg(50)
    signal[:, 25 * RATE :] += body.closed_eyes(25)
    run(
        "replay",
        write_fif(Path("a_raw.fif"), signal),
        "--profile",
        profile_file,
        "--speed",
        "max",
        "--json",
        "--session",
        "s",
    )
    for name in ("a.csv", "a.html"):
        assert run("export", "s", name).status == 0
    rows = list(csv.DictReader(Path("a.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["activity"], row["unwatched_reason"]) for row in (rows[40], rows[-2])] == [
        ("", ""),
        ("eyes-closed", "activity"),
    ]
    report = Path("a.html").read_text()
    assert ("validated, reads brain" in report, "What each dimension rests on" in report) == (True, True)
    assert monitor.analyse("a_raw.fif").estimates.activity.iloc[-1] == "eyes-closed"
