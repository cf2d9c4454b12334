"""The small record that is kept of each person, beside their other files."""

import json
from dataclasses import asdict, dataclass, fields
from pathlib import Path

from core.errors import InputError
from monitor.storage.files import replacing
from monitor.storage.home import home
from monitor.storage.text import read_text


@dataclass(frozen=True)
class Details:
    """What is known of a person besides their name, which is that of the file."""

    identifier: str = ""  # such as a hospital's or a study's number
    notes: str = ""
    bed: str = ""  # the label under which they were last published


def details_path(person: str) -> Path:
    """Where a person's record is kept."""
    return home() / f"{person}.person.json"


def load_details(person: str) -> Details:
    """A person's record, which is blank if they have none. Raises InputError if it is damaged."""
    path = details_path(person)
    if not (person and path.exists()):
        return Details()
    text = read_text(path, "a person's record")
    try:
        stored = json.loads(text)
        return Details(**{field.name: str(stored.get(field.name) or "") for field in fields(Details)})
    except (ValueError, AttributeError):
        raise InputError(f"{path} is damaged. Delete it, and enter the person's details again.") from None


def save_details(person: str, details: Details) -> None:
    """Store a person's record. Raises InputError if it cannot be written."""
    with replacing(details_path(person)) as target:
        target.write_text(json.dumps(asdict(details), ensure_ascii=False, indent=2), encoding="utf-8")
