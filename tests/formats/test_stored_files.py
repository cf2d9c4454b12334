"""Files of every released format version must open, whole. They were made from simulated signal.

Never change or remake them. A new format version gets a folder of its own.
"""

import json
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from typing import get_args, get_type_hints

import numpy as np
import pytest

from core.calibration.profile import Profile
from core.models.decoders import DECODERS
from core.models.encoders import ENCODERS
from core.models.encoders.fusenet import Inference
from core.models.training import Weights
from core.status.history import HIGH_LIMIT
from monitor import load_profile
from monitor.session.review import SessionReview
from monitor.storage.container import stored_name
from monitor.storage.session_reader import StoredSession
from monitor.storage.weights_file import load_weights
from tests.support import run

pytestmark = pytest.mark.parametrize("folder", sorted(Path(__file__).parent.glob("[0-9]*")), ids=lambda path: path.name)


def expected(folder, key):
    return json.loads((folder / "expected.json").read_text())[key]


def test_the_profile_and_the_session_give_the_estimates_that_they_gave(folder):
    session = StoredSession(folder / "small.session")
    assert [estimate.readings["arousal"].p_high for estimate in session.estimates()] == pytest.approx(
        expected(folder, "p_high"), abs=1e-4
    )
    for flags in ([], ["--profile", folder / "small.profile"]):
        lines = run("replay", session.path, "--speed", "max", "--json", *flags).lines("estimate")
        assert [line["arousal"]["p_high"] for line in lines] == pytest.approx(expected(folder, "p_high"), abs=5e-3)
    assert len(load_profile(folder / "small.profile").trials) == 8


def test_the_session_is_whole(folder):
    session = StoredSession(folder / "small.session")
    assert [(alert.state, alert.note) for alert in session.alerts()] == [
        ("raised", ""),
        ("acknowledged", "seen"),
        ("cleared", ""),
    ]
    assert ([m.text for m in session.markers()], [g.seconds for g in session.gaps()], session.seconds) == (
        ["door"],
        [1],
        13,
    )
    assert (session.rules(last=True)[0].persist, session.log()[0].text) == (20, "a note")
    assert run("export", session.path, "a.html").status == 0


def test_review_draws_only_the_limits_that_were_stored(folder):
    limits = SessionReview(folder / "small.session").history.values[-1, 0, HIGH_LIMIT]
    assert np.isnan(limits) if int(folder.name) < 4 else limits == 6


def test_the_weights_give_the_code_that_they_gave(folder):
    signal = np.sin(np.arange(4 * 384, dtype=np.float32) / 7).reshape(1, 4, 384)
    assert Inference(load_weights(folder / "small.weights").parameters).code(signal)[0, :8] == pytest.approx(
        expected(folder, "code"), abs=1e-4
    )


def stored_fields(hint):
    """Each field of what a file holds, with those within it. A name that ends in "?" has a default."""
    if not is_dataclass(hint):
        return {name: inner for part in get_args(hint) for name, inner in stored_fields(part).items()}
    hints = get_type_hints(hint)
    return {
        stored_name(f) + "?" * (f.default is not MISSING or f.default_factory is not MISSING): stored_fields(
            hints[f.name]
        )
        for f in fields(hint)
    }


def all_stored_fields():
    methods = {f"{table.kind} {name}": table.find(name) for table in (ENCODERS, DECODERS) for name in table.entries}
    return {name: stored_fields(kind) for name, kind in (methods | {"profile": Profile, "weights": Weights}).items()}


def assert_still_read(old, new, place):
    old, needed = (
        {name.rstrip("?"): inner for name, inner in old.items()},
        [name for name in new if not name.endswith("?")],
    )
    new = {name.rstrip("?"): inner for name, inner in new.items()}
    assert set(needed) <= set(old) <= set(new), place
    for name, inner in old.items():
        assert_still_read(inner, new[name], f"{place}.{name}")


def test_no_method_s_stored_fields_were_renamed_or_added_without_a_default(folder):
    now = all_stored_fields()
    for name, old in expected(folder, "fields").items():
        assert_still_read(old, now[name], name)
