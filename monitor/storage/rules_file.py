"""Reading and writing alert rules as TOML. Each table changes the built-in rule of its name, or adds a rule."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from core.dimensions import DIMENSIONS
from core.errors import InputError
from core.live.events import TECHNICAL
from core.live.rules import (
    BUILT_IN,
    HEART_LIMITS,
    RELEASED_RAISE_AT,
    SIDES,
    Limit,
    Priority,
    Rule,
    is_state_of_a_dimension,
)
from core.signal.sign_table import SIGNS
from monitor.storage.files import replacing
from monitor.storage.home import home
from monitor.storage.text import describe_mistakes, read_toml

_Seconds = Annotated[float, Field(ge=0, le=86_400)]  # up to a day
_Chance = Annotated[float, Field(gt=0, lt=1)]


class _RuleTable(BaseModel):
    """What the table of one rule may hold."""

    model_config = ConfigDict(extra="forbid")

    when: Annotated[dict[str, str], Field(min_length=1)]
    persist: _Seconds = Rule.persist
    raise_at: Annotated[_Chance, Field(gt=0.5)] | None = None
    clear_at: _Chance = Rule.clear_at
    clear_after: _Seconds = Rule.clear_after
    priority: Priority = Rule.priority
    enabled: bool = True
    false_per_hour: Annotated[float, Field(ge=0.01, le=60)] | None = None

    @field_validator("when", mode="before")
    @classmethod
    def _names_states(cls, when: Any) -> Any:
        if not isinstance(when, Mapping):
            return when
        when = {name.replace(" ", "_"): state for name, state in when.items()}
        for name, state in when.items():
            _check_state(name, state)
        if set(when) & set(SIGNS) and set(when) & set(DIMENSIONS):
            raise ValueError("a rule is either on dimensions or on measured signs; make two")
        return when

    @model_validator(mode="after")
    def _has_hysteresis(self) -> Self:
        if set(self.when) & set(SIGNS):
            if self.raise_at or self.false_per_hour or self.clear_at != Rule.clear_at:
                raise ValueError("raise_at, clear_at and false_per_hour are for emotions; a sign has only its limit")
            return self
        has_default_limit = any(state in SIDES for state in self.when.values())
        if not has_default_limit and (self.raise_at or self.false_per_hour or self.clear_at != Rule.clear_at):
            raise ValueError("raise_at, clear_at and false_per_hour place the limit of 'low' or 'high'; leave them out")
        # `clear_at` is a probability, so a rule that sets it without a budget has its limit at one too.
        if self.raise_at is None and self.false_per_hour is None and self.clear_at != Rule.clear_at:
            self.raise_at = RELEASED_RAISE_AT
        if self.raise_at is not None and self.clear_at > self.raise_at:
            raise ValueError(f"clear_at ({self.clear_at}) must not be above raise_at ({self.raise_at})")
        return self


def _check_state(name: str, state: object) -> None:
    """Raise ValueError unless this is a side of a dimension, or a limit that it or a sign can have."""
    if name in DIMENSIONS:
        if not (isinstance(state, str) and is_state_of_a_dimension(state)):
            raise ValueError(f"{name} is {state!r}, but must be 'low' or 'high', or a limit from 1 to 9 such as '>7'")
        return
    if name not in SIGNS:
        raise ValueError(f"{name} is neither a dimension ({', '.join(DIMENSIONS)}) nor a sign ({', '.join(SIGNS)})")
    limit = Limit.parse(state) if isinstance(state, str) else None
    if limit is None:
        raise ValueError(f'{name} is {state!r}, but must be a limit in quotes: "+10%", "-30%", ">120" or "<45"')
    if limit.is_relative and not SIGNS[name].has_zero:
        raise ValueError(f'{name} can be negative, so a percentage means nothing; give a value, as in ">0.5"')
    if limit.is_relative and not limit.is_above and limit.amount >= 100:
        raise ValueError(f"{name} cannot fall by {limit.amount:g}%")


def _tidy(value: Any) -> Any:
    """Allow for the way people type: capitals, stray spaces, hyphens in keys, and decimal commas in text."""
    if isinstance(value, Mapping):
        return {key.strip().lower().replace("-", "_"): _tidy(item) for key, item in value.items()}
    return value.strip().lower().replace(",", ".") if isinstance(value, str) else value


def parse_rules(tables: Mapping[str, Any], origin: object) -> tuple[Rule, ...]:
    """The built-in rules, as changed and added to by `tables`, which holds the settings of each rule by its name.

    Raises InputError, whose message begins with `origin`, for a table that is not a valid rule.
    """
    rules = {rule.name: rule for rule in BUILT_IN}
    for title, table in tables.items():
        key = title.strip().lower()
        if not isinstance(table, Mapping):
            raise InputError(
                f'{origin}: "{title}" is not a rule. Begin each rule with its name in brackets, as in [distress].'
            )
        if key in TECHNICAL or not key:
            raise InputError(f'{origin}: "{title}" cannot be the name of a rule. Technical alerts have no settings.')
        base = rules.get(key) or next((rule for rule in HEART_LIMITS if rule.name == key), None)
        known = asdict(base) if base else {"name": title.strip()}
        name = known.pop("name")
        try:
            settings = _RuleTable.model_validate(known | _tidy(table))
        except ValidationError as error:
            raise InputError(f"{origin}, rule [{title}]: {describe_mistakes(error.errors())}.") from None
        rules[key] = Rule(name, **settings.model_dump())
    return tuple(rules.values())


def checked_rules(rules: Sequence[Rule]) -> tuple[Rule, ...]:
    """Check rules that were edited in the window, as those of a file are. Raises InputError."""
    tables = {rule.name: {key: value for key, value in asdict(rule).items() if key != "name"} for rule in rules}
    if len({name.lower() for name in tables}) < len(rules):
        raise InputError("Two rules have the same name.")
    if empty := [rule.name for rule in rules if not rule.when]:
        raise InputError(f'Choose low or high for at least one dimension of "{empty[0]}".')
    return parse_rules(tables, "Not applied")


def load_rules(path: Path | None) -> tuple[Rule, ...]:
    """The rules to monitor by: the built-in ones, with the changes in a rules file if one is given."""
    return parse_rules(read_toml(path, "a rules file"), path) if path else BUILT_IN


def rules_path_of(person: str) -> Path:
    """Where the window keeps the rules that were edited for one person."""
    return home() / f"{person}.rules.toml"


def rules_of(person: str) -> tuple[Rule, ...]:
    """A person's own rules. Failing those, the ones in `rules.toml`, which hold for everyone, or the built-in ones."""
    candidates = rules_path_of(person), home() / "rules.toml"
    return load_rules(next((path for path in candidates if path.exists()), None))


def save_rules(path: Path, rules: Sequence[Rule]) -> None:
    """Write rules, with all their settings, as a file that `load_rules` reads."""
    lines = []
    for rule in rules:
        # JSON's strings, numbers and booleans are TOML's too.
        settings = asdict(rule)
        title = json.dumps(settings.pop("name"), ensure_ascii=False)
        when = ", ".join(f"{name} = {json.dumps(state)}" for name, state in settings.pop("when").items())
        lines.append(f"[{title}]")
        lines.append(f"when = {{ {when} }}")
        lines.extend(f"{key} = {json.dumps(value)}" for key, value in settings.items() if value is not None)
        lines.append("")
    with replacing(path) as target:
        target.write_text("\n".join(lines), encoding="utf-8")
