from dataclasses import replace

import pytest

from core.live.events import Alert, Estimate, Jump, Reading
from core.status.coverage import Coverage, CoverageMeter, WatchLog, WindowFacts

READING = Reading(7, 0.8, 0.9, True, 6, 8)
GOOD = Estimate(0, "good", {"arousal": READING})
POOR = Estimate(0, "poor", {})


def add(log, first, last, estimate=GOOD, n_active_rules=1):
    """An estimate at each whole second from `first` to `last`."""
    for time in range(first, last + 1):
        log.add_window(WindowFacts.of(replace(estimate, time=time), n_active_rules))


def unlike(time, state):
    return Alert(time, "unlike-profile", "technical", "medium", state)


def test_every_second_has_one_state():
    log = WatchLog(1)
    add(log, 31, 40)
    add(log, 41, 44, POOR)
    add(log, 45, 47, replace(GOOD, outside=True))
    add(log, 48, 49, n_active_rules=0)
    add(log, 50, 54, replace(GOOD, readings={"arousal": replace(READING, validated=False)}))
    add(log, 61, 80)
    assert log.coverage(80, resting_seconds=30) == Coverage(
        30, {"baseline": 30, "no-active-rule": 7, "no-estimate": 6, "poor-signal": 4, "outside-calibration": 3}
    )
    assert log.spans("watched") == [(30, 40), (60, 80)]
    assert [log.state_at(time) for time in (5, 40.5, 41, 57)] == [
        "no-estimate",
        "watched",
        "poor-signal",
        "no-estimate",
    ]


def test_doubt_begins_a_minute_of_usable_signal_before_the_alert_and_outlasts_its_acknowledgement():
    log = WatchLog(1)
    add(log, 1, 100)
    add(log, 101, 120, POOR)
    add(log, 151, 170)  # after a gap
    log.add_change(unlike(170, "raised"))
    add(log, 171, 180)
    log.add_change(unlike(180, "acknowledged"))
    add(log, 181, 190)
    log.add_change(unlike(190, "raised"))  # a reminder
    add(log, 191, 200)
    log.add_change(unlike(200, "cleared"))
    add(log, 201, 210)
    assert log.spans("unlike-profile") == [(60, 100), (150, 200)]
    assert log.spans("watched") == [(0, 60), (200, 210)]


@pytest.mark.parametrize(
    ("coverage", "brief", "sentences"),
    [
        (Coverage(999.5, {"no-estimate": 0.5}), "99%", "Watched for 17 min of 17 min (99%)."),
        (
            Coverage(240, {"baseline": 60}),
            "80% (baseline)",
            "Watched for 4 min of 5 min (80%). Not watched: baseline 1 min.",
        ),
        (
            Coverage(2, {"poor-signal": 598}),
            "under 1% (poor signal)",
            "Watched for 2 s of 10 min (under 1%). Not watched: poor signal 9 min 58 s.",
        ),
        (
            Coverage(0, {"no-profile": 60}),
            "0% (no profile)",
            "No emotion was watched at any time in 1 min. Why: no profile 1 min.",
        ),
    ],
)
def test_the_words_never_round_to_all_or_to_nothing(coverage, brief, sentences):
    assert (coverage.brief(), coverage.sentences()) == (brief, sentences)


def test_a_replay_that_jumped_has_no_coverage():
    meter = CoverageMeter(1)
    meter.listen([replace(GOOD, time=1), replace(GOOD, time=2)])
    assert meter.coverage(2) == Coverage(2)
    meter.listen([Jump(0)])
    assert meter.coverage(2) is None
