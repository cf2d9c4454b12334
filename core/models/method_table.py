"""Naming a method and its options, as in `iaf:kpca=off`."""

from collections.abc import Mapping
from dataclasses import fields
from importlib import import_module
from typing import Any

from core.errors import InputError

_SWITCHES = {"on": True, "off": False}


def method_name(text: str) -> str:
    """Without its options."""
    return text.split(":")[0].strip().lower()


class MethodTable:
    """Methods by name. Each is a class with a frozen dataclass `Options`, imported only when it is asked for.

    A name with a leading underscore can be stored in a profile, and not chosen.
    """

    def __init__(self, kind: str, entries: Mapping[str, str]) -> None:
        self.kind = kind
        self.entries = entries

    def find(self, name: str) -> Any:
        if name not in self.entries:
            offered = [entry for entry in self.entries if not entry.startswith("_")]
            raise InputError(f'There is no {self.kind} "{name}". Choose from {", ".join(offered)}.')
        module, attribute = self.entries[name].split(":")
        return getattr(import_module(module), attribute)

    def name_of(self, method: object) -> str:
        path = f"{type(method).__module__}:{type(method).__name__}"
        return next(name for name, entry in self.entries.items() if entry == path)

    def parse(self, text: str) -> tuple[Any, Any]:
        """The class and its options."""
        name, *settings = (part.strip().lower() for part in text.split(":"))
        method = self.find(name.lstrip("_"))
        defaults = {field.name: field for field in fields(method.Options)}
        chosen = {}
        for setting in settings:
            key, _, value = setting.partition("=")
            if key not in defaults:
                known = f"Its options are {', '.join(defaults)}." if defaults else "It has none."
                raise InputError(f'The {self.kind} {name} has no option "{key}". {known}')
            chosen[key] = _option(f"{name}:{key}", value, defaults[key].default, defaults[key].metadata)
        return method, method.Options(**chosen)


def _option(label: str, text: str, default: Any, metadata: Mapping[str, Any]) -> Any:
    if isinstance(default, bool | str):
        choices = _SWITCHES if isinstance(default, bool) else {choice: choice for choice in metadata["choices"]}
        if text not in choices:
            raise InputError(f'{label} is "{text}", but must be {" or ".join(choices)}.')
        return choices[text]
    try:
        value = type(default)(text)
    except ValueError:
        value = 0
    if not 0 < value < float("inf"):
        raise InputError(f'{label} is "{text}", but must be a positive {"whole " * isinstance(default, int)}number.')
    return value
