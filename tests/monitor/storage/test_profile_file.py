import pickle

import pytest

from core.models.settings import Settings
from monitor import InputError, load_profile, save_profile
from monitor.demo.participant import calibrate_participant
from monitor.storage import container
from tests.support import CHANNELS, PERSON, RATE, Bedside, eeg, is_private


@pytest.mark.parametrize(
    "settings", [Settings(), Settings("iaf:features=40+covariance", "partition", 1.5)], ids=lambda s: s.encoder
)
def test_a_saved_profile_gives_the_same_estimates_and_is_private(settings, tmp_path):
    profile = calibrate_participant(PERSON, settings, n_trials=8, seconds=5)
    save_profile(profile, path := tmp_path / "new" / "p.profile")
    before, after = (Bedside(each, CHANNELS, RATE).push(eeg(4)) for each in (profile, load_profile(path)))
    assert before == after
    assert len(before[-1].readings) == 4
    assert is_private(path)
    assert list(path.parent.iterdir()) == [path]


def test_nothing_is_overwritten_unasked_or_by_a_failed_write(profile, tmp_path, monkeypatch):
    (path := tmp_path / "p.profile").write_text("precious")
    with pytest.raises(InputError, match="--overwrite"):
        save_profile(profile, path)
    monkeypatch.setattr(container, "MOST_BYTES", 10)
    with pytest.raises(InputError, match="limit"):
        save_profile(profile, path, overwrite=True)
    assert path.read_text() == "precious"


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data[: len(data) // 2], "cut short"),
        (lambda data: data[:-20_000] + bytes(100) + data[-19_900:], "damaged"),
        (lambda data: data.replace(b'version\\": 4', b'version\\": 9'), "newer version"),
        (lambda _: pickle.dumps({"a": 1}), "not a profile"),
        (lambda _: b"", "empty"),
    ],
)
def test_a_bad_file_is_refused_by_name(profile_file, tmp_path, spoil, cause):
    (path := tmp_path / "bad.profile").write_bytes(spoil(profile_file.read_bytes()))
    with pytest.raises(InputError, match=rf"bad\.profile.*{cause}"):
        load_profile(path)
