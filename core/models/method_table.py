"""Naming a method and its options, as in `iaf:kpca=off`."""

from collections.abc import Mapping
from dataclasses import Field, fields, is_dataclass
from importlib import import_module
from typing import Any

from core.errors import InputError

_SWITCHES = {"on": True, "off": False}


def method_name(text: str) -> str:
    """Take the name from a method with options: `iaf` from `iaf:kpca=off`."""
    return text.split(":")[0].strip().lower()


class MethodTable:
    """Looks up the methods of one kind, encoders or decoders, by name.

    An entry is the `module:Class` of a class with a frozen dataclass `Options`, imported only when it is asked for.
    A name with a leading underscore can be stored in a profile, and not chosen.

    Other installed packages add methods as entry points of the group `eeg_emotion_monitor.encoders` or `.decoders`. A
    profile holds only a method's name, so it can never have any other code imported.
    """

    def __init__(self, kind: str, entries: Mapping[str, str]) -> None:
        self.kind = kind
        self.entries = entries
        self._found: dict[type, str] = {}  # the names of other packages' classes

    def find(self, name: str) -> Any:
        """Import and return the class of this name. Raises InputError if there is none."""
        if name not in self.entries:
            return self._find_installed(name)
        module, attribute = self.entries[name].split(":")
        return getattr(import_module(module), attribute)

    def _find_installed(self, name: str) -> Any:
        from importlib.metadata import entry_points

        installed = {each.name.lower(): each for each in entry_points(group=f"eeg_emotion_monitor.{self.kind}s")}
        if name not in installed:
            offered = ", ".join(entry for entry in (*self.entries, *installed) if not entry.startswith("_"))
            raise InputError(f'There is no {self.kind} "{name}". Choose from {offered}, or install its package.')
        try:
            method = installed[name].load()
        except (ImportError, AttributeError) as error:
            raise InputError(f'The {self.kind} "{name}" is installed, but cannot be loaded: {error}.') from None
        if not (is_dataclass(method) and is_dataclass(getattr(method, "Options", None))):
            raise InputError(f'The {self.kind} "{name}" must be a dataclass that has a dataclass `Options` within it.')
        self._found[method] = name  # type: ignore[index]
        return method

    def name_of(self, method: object) -> str:
        """Find the name under which a fitted method's class is listed, which is what a profile stores."""
        path = f"{type(method).__module__}:{type(method).__name__}"
        return self._found.get(type(method)) or next(name for name, entry in self.entries.items() if entry == path)

    def parse(self, text: str) -> tuple[Any, Any]:
        """Read text such as `iaf:kpca=off` into the method's class and its `Options`.

        Raises InputError for an unknown name or option, or a value that the option cannot take.
        """
        name, *settings = [part.strip().lower() for part in text.split(":")]
        method = self.find(name.lstrip("_"))
        option_fields = {field.name: field for field in fields(method.Options)}
        chosen = {}
        for setting in settings:
            key, _, value = setting.partition("=")
            if key not in option_fields:
                known = f"Its options are {', '.join(option_fields)}." if option_fields else "It has none."
                raise InputError(f'The {self.kind} {name} has no option "{key}". {known}')
            chosen[key] = _option_value(f"{name}:{key}", value, option_fields[key])
        return method, method.Options(**chosen)


def _option_value(label: str, text: str, field: Field[Any]) -> Any:
    """Read a value by the type of the option's default: a switch, one of the field's `choices`, or a number."""
    if isinstance(field.default, bool):
        return _choice(label, text, _SWITCHES)
    if isinstance(field.default, str):
        return _choice(label, text, {choice: choice for choice in field.metadata["choices"]})
    if field.default == 0 and text in ("0", "0.0"):  # there, zero stands for a choice that is made for the user
        return field.default
    return _positive_number(label, text, type(field.default))


def _choice(label: str, text: str, choices: Mapping[str, Any]) -> Any:
    if text not in choices:
        raise InputError(f'{label} is "{text}", but must be {" or ".join(choices)}.')
    return choices[text]


def _positive_number(label: str, text: str, number_type: type[Any]) -> Any:
    try:
        value = number_type(text)
    except ValueError:
        value = 0  # refused below, in the same words
    if not 0 < value < float("inf"):
        noun = "whole number" if number_type is int else "number"
        raise InputError(f'{label} is "{text}", but must be a positive {noun}.')
    return value
