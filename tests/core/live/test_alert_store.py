"""What becomes of alerts once they are raised."""

import pytest

from core.live.alert_store import AlertStore
from core.live.events import Alert, Estimate
from core.live.items import Acknowledge
from core.status.board import StatusBoard
from core.status.coverage import ShiftLog


def distress(time, state):
    return Alert(time, "distress", "emotional", "medium", state)


@pytest.mark.parametrize("chunk", [1, 7, 1000])
def test_a_reminder_comes_five_minutes_after_the_acknowledgement_whatever_the_chunks(chunk):
    store = AlertStore()
    store.take([distress(10, "raised")], 10)
    store.acknowledge(12.5, Acknowledge("distress"))
    later = [distress(time, "cleared") if time == 320 else Estimate(time, "good", {}) for time in range(13, 400)]
    chunks = [later[start : start + chunk] for start in range(0, len(later), chunk)]
    passed = [event for events in chunks for event in store.take(events, events[-1].time)]
    assert [(e.time, e.reminder, e.unseen) for e in passed if isinstance(e, Alert)] == [
        (312.5, True, False),
        (320, False, False),
    ]
    assert [event.time for event in passed] == sorted(event.time for event in passed)


def test_alerts_that_end_unacknowledged_wait_until_someone_sees_to_them():
    store, board, shift = AlertStore(), StatusBoard(), ShiftLog()

    def show(events):
        for event in events:
            board.update(event)
            shift.add_alert(event)
        return [(entry.response, entry.needs_attention) for entry in shift.handover("", 100, str).entries]

    changes = [distress(time, "cleared" if index % 2 else "raised") for index, time in enumerate([10, 20, 30, 40, 50])]
    assert show(store.take(changes, 50)) == [("NOT SEEN", True)] * 3
    assert [alert.state for alert in board.waiting] == ["raised", "cleared"]

    seen = ("Seen after it ended by Ana at 60: calm now", False)
    late = Acknowledge("distress", "calm now", operator="Ana", has_ended=True)
    assert show(store.acknowledge(60, late)) == [("NOT SEEN", True), seen, seen]
    assert ([alert.state for alert in board.waiting], store.acknowledge(61, late)) == (["raised"], [])


def test_a_technical_alert_clears_by_itself():
    store = AlertStore()
    changes = [store.report(time, "no-signal", text) for time, text in enumerate(["a", "a", "b", "", ""])]
    assert ([len(each) for each in changes], store.unseen) == ([1, 0, 1, 1, 0], {})


def test_the_handover_says_for_how_long_nothing_was_watched():
    shift = ShiftLog()
    for time in [*range(1, 601), *range(901, 1201)]:
        shift.add_state(time, "poor-signal" if 120 < time <= 240 else "watched")
    assert shift.handover("", 1200, str).summary.endswith(
        "13 min of 20 min. Not watched: no estimate 5 min, poor signal 2 min."
    )
