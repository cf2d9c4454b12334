"""Work that is shared among cores gives what one core gives."""

import threading
from pathlib import Path

import numpy as np
import pytest

from core.calibration import validation
from core.models.settings import Settings
from core.work import side_by_side
from monitor import load_profile
from monitor.demo.participant import calibrate_participant
from monitor.session.cores import all_cores
from monitor.storage.signal_file import write_signal
from tests.support import CHANNELS, DISTRESS, PERSON, RATE, eeg, run


def test_pieces_run_at_once_come_back_in_order_and_pass_on_their_errors():
    both = threading.Barrier(2)

    def square(number):
        both.wait(20)
        return number**2

    with all_cores(2):
        assert list(side_by_side(square, range(30))) == [number**2 for number in range(30)]
        with pytest.raises(ZeroDivisionError):
            list(side_by_side(lambda number: 1 / number, (2, 1, 0)))


def test_neither_a_profile_nor_a_replay_depends_on_the_number_of_cores(study, monkeypatch):
    write_signal(Path("a.bdf"), eeg(60, DISTRESS), CHANNELS, RATE, [], True)
    outputs = []
    for n_cores in (1, 3):
        monkeypatch.setattr("os.cpu_count", lambda n=n_cores: n)
        made = run("calibrate", study, "--profile", f"{n_cores}.profile", "--json").lines("calibration")
        replay = run("replay", "a.bdf", "--profile", f"{n_cores}.profile", "--speed", "max", "--json")
        outputs.append((made, replay.lines("estimate"), replay.lines("alert")))
    assert len(outputs[0][1]) > 200
    assert outputs[0] == outputs[1]
    assert np.array_equal(load_profile("1.profile").vectors, load_profile("3.profile").vectors)


def test_a_large_calibration_is_tested_alike_on_half_its_windows(profile, monkeypatch):
    monkeypatch.setattr(validation, "_MANY_WINDOWS", 0)
    halved = calibrate_participant(PERSON, Settings(), n_trials=16, seconds=10)
    for name, verdict in profile.verdicts.items():
        assert halved.verdicts[name].p_value == verdict.p_value
        assert halved.verdicts[name].balanced_accuracy == pytest.approx(verdict.balanced_accuracy, abs=0.04)
        assert len(halved.hypergraphs[name].map) == len(profile.hypergraphs[name].map)
