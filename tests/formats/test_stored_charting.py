"""What staff add to a session, which format 4 was the first to hold, must open whole. Never remake the file."""

from pathlib import Path

from core.live.events import Marker
from monitor.session.review import SessionReview
from tests.support import run

CHARTED = Path(__file__).parent / "4" / "charted.session"


def test_names_notes_later_marks_and_the_time_of_day_are_kept():
    review = SessionReview(CHARTED)
    (episode,) = review.history.log.episodes
    (remark,) = review.stored.remarks()
    assert "Acknowledged by Nurse A at 00:00:01: seen" in review.episode_text(episode)
    assert (remark.note, remark.operator) == ("cable", "Nurse B")
    assert review.stored.markers() == [Marker(1, "crying", True, "Nurse B", "distress", "2026-12-25T17:20:34+00:00")]


def test_a_standby_is_replayed():
    standby = run("replay", CHARTED, "--speed", "max", "--json").lines("standby")[0]
    assert (standby["time"], standby["reason"], standby["seconds"], standby["operator"]) == (4, "meal", 60, "Nurse A")
