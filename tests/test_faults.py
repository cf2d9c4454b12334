"""The benchmark of faults: how it judges a bed, and a short run of it."""

import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from benchmarks.fault_rig import Fault, gives_nothing, raises_once
from benchmarks.faults import look, outcome_of

LASTING = Fault(gives_nothing, ("no-estimates",))
BRIEF = Fault(raises_once, passing=("analysis-stopped",))


@pytest.mark.parametrize(
    ("fault", "ended", "at_bed", "on_ward", "is_well", "outcome"),
    [
        (LASTING, set(), {"no-estimates"}, {"no-estimates"}, False, "alert"),
        (LASTING, set(), {"analysis-stopped"}, {"analysis-stopped"}, False, "wrong"),
        (LASTING, {"not-stored"}, {"no-estimates"}, {"no-estimates"}, False, "wrong"),
        (LASTING, set(), {"no-estimates"}, set(), False, "silent"),
        (LASTING, set(), set(), set(), True, "silent"),  # the fault did not take
        (BRIEF, {"analysis-stopped"}, set(), set(), True, "well"),
        (BRIEF, set(), {"analysis-stopped"}, {"analysis-stopped"}, True, "passing"),
        (BRIEF, set(), set(), set(), False, "silent"),
    ],
)
def test_only_a_fault_s_own_alert_answers_it(fault, ended, at_bed, on_ward, is_well, outcome):
    rig = mock.Mock(
        raised=ended | at_bed, alerts=lambda: (at_bed, on_ward), is_well=lambda: is_well, is_of_stranger=lambda: False
    )
    assert look(rig, [fault]) == outcome


def test_the_worst_look_counts_and_a_passing_alert_must_pass():
    assert outcome_of(["alert", "silent", "alert"]) == "silent"
    assert outcome_of(["passing", "well"]) == "well"
    assert outcome_of(["well", "passing"]) == "wrong"


@pytest.mark.slow
def test_each_fault_is_borne_or_raises_its_own_alert():
    command = sys.executable, "-m", "benchmarks.faults", "--each", "--beds", "14", "--grace", "15"
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
