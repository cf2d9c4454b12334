from pathlib import Path

import pytest

from core.live.rules import BUILT_IN, Rule
from monitor import InputError
from monitor.storage.rules_file import load_rules, save_rules

TEXT = (
    "# Gereizt: \u00e4\n[distress]\npersist = 20\n\n[dislike]\nenabled = false\n\n[Bored]\nwhen = { arousal = "
    '"low", liking = "low" }\nraise_at = 0.8\n'
)


def loaded(data):
    Path("rules.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return {rule.name: rule for rule in load_rules(Path("rules.toml"))}


def test_a_file_changes_switches_off_and_adds_rules():
    rules = loaded(TEXT)
    assert (rules["distress"].persist, rules["distress"].when) == (20, BUILT_IN[0].when)
    assert not rules["dislike"].enabled
    assert rules["withdrawal"] == BUILT_IN[1]
    assert rules["Bored"] == Rule("Bored", {"arousal": "low", "liking": "low"}, raise_at=0.8)


def test_a_dimension_takes_a_limit_as_a_sign_does():
    rule = loaded('[distress]\nwhen = { Arousal = "> 7,5", valence = "low" }\n')["distress"]
    assert rule.condition == "arousal above 7.5, low valence"


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("[distress]", "[Distress]").replace("persist", "Persist").replace('"low"', '" LOW"'),
        TEXT.replace("0.8", '"0,8"'),
    ],
    ids=range(7),
)
def test_rules_as_people_save_them(data):
    assert loaded(data) == loaded(TEXT)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[distress\n", "line 1"),
        ("[distress]\nraise_at = 0,8\n", "decimals with a point"),
        ("[distress]\npersit = 3\n", '"persit" is not a known setting'),
        ("[distress]\npersist = -3\n", "persist is -3"),
        ("[distress]\nclear_at = 0.9\n", "must not be above raise_at"),
        ('[x]\nwhen = { anger = "high" }\n', "anger"),
        ('[x]\nwhen = { arousal = ">12" }\n', "a limit from 1 to 9"),
        ('[x]\nwhen = { arousal = "+10%" }\n', "a limit from 1 to 9"),
        ('[x]\nwhen = { arousal = ">7" }\nraise_at = 0.8\n', "leave them out"),
        ("[x]\npersist = 3\n", '"when" is missing'),
        ("persist = 3\n", "not a rule"),
        ("[no-signal]\nenabled = false\n", "Technical alerts"),
    ],
)
def test_a_mistake_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        loaded(text)


@pytest.mark.parametrize(
    ("text", "raise_at", "budget"),
    [
        ("persist = 20", None, None),
        ("false_per_hour = 0.5", None, 0.5),
        ("raise_at = 0.8", 0.8, None),
        ("clear_at = 0.6", 0.7, None),
    ],
)
def test_a_rule_keeps_its_budget_or_its_probabilities_through_saving(text, raise_at, budget):
    Path("r.toml").write_text(f"[distress]\n{text}\n")
    rules = load_rules(Path("r.toml"))
    assert (rules[0].raise_at, rules[0].false_per_hour) == (raise_at, budget)
    save_rules(Path("again.toml"), rules)
    assert load_rules(Path("again.toml")) == rules
