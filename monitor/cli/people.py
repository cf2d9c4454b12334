"""The command `people`: who is in the data folder, their history, and renaming, exporting and erasing them."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Context, Option

from core.errors import InputError
from monitor.cli import flags

if TYPE_CHECKING:
    from core.status.person import PersonRecord, SessionSummary

app = typer.Typer(rich_markup_mode=None)
Name = Annotated[str, Argument(metavar="NAME", help='The person, or "" for the sessions without a name.')]


@app.callback(invoke_without_command=True)
def people(context: Context, json: flags.Json = False) -> None:
    """List, show, rename, export or erase the people in the data folder."""
    if not context.invoked_subcommand:
        list_people("", json)


@app.command("list")
def list_people(
    text: Annotated[str, Argument(metavar="[TEXT]", help="Only names that have this in them.")] = "",
    json: flags.Json = False,
) -> None:
    """List everyone. This is what `people` alone does."""
    from core.status.person import UNNAMED, folded
    from monitor.cli.console import print_table, tell
    from monitor.cli.json_lines import print_records
    from monitor.people.directory import everyone
    from monitor.storage.home import VARIABLE, home

    found = [person for name, person in everyone().items() if folded(text) in folded(name)]
    if json:
        print_records(
            {
                "type": "person",
                "name": each.name,
                "profile": each.profile and str(each.profile),
                "n_sessions": len(each.session_files),
            }
            for each in found
        )
    elif found:
        rows = [(each.name or UNNAMED, "yes" if each.profile else "no", len(each.session_files)) for each in found]
        print_table(("Person", "Profile", "Sessions"), rows)
    else:
        tell(f"Nobody {'of such a name ' if text else ''}is in {home().absolute()}. {VARIABLE} names another folder.")


@app.command()
def show(name: Name, json: flags.Json = False) -> None:
    """Show a person's profile, sessions and days."""
    from monitor.cli.console import print_person
    from monitor.cli.json_lines import print_records
    from monitor.people.directory import find
    from monitor.people.history import record_of

    record = record_of(find(name))
    if json:
        print_records([_history_line(record)])
    else:
        print_person(record)


@app.command()
def rename(name: Name, new: Annotated[str, Argument(metavar="NEW", help="The new name.")]) -> None:
    """Give a person another name."""
    from monitor.cli.console import tell
    from monitor.people import belongings
    from monitor.people.directory import find

    person = find(name, opens_all=True)
    belongings.rename(person, new)
    tell(f"{person.name} is now {new}. Notes, and exports that were already written, keep their words.")


@app.command()
def export(
    name: Name,
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A new or empty folder.")],
    json: flags.Json = False,
) -> None:
    """Copy a person's files into a folder, with reports."""
    from monitor.cli.console import progress_bar, tell, warn
    from monitor.cli.json_lines import print_records
    from monitor.people.belongings import export_all
    from monitor.people.directory import find

    with progress_bar() as progress:
        export_all(find(name, opens_all=True), folder, progress, warn)
    if json:
        print_records([{"type": "written", "path": str(folder)}])
    tell(f"Wrote {folder}")


@app.command()
def erase(name: Name, yes: Annotated[bool, Option("--yes", help="Do not ask.")] = False) -> None:
    """Delete everything about a person, after asking."""
    from monitor.cli.console import tell
    from monitor.people import belongings
    from monitor.people.directory import find

    paths = belongings.belongings(find(name, opens_all=True))
    tell("\n".join(["This deletes for good:", *(f"  {path}" for path in paths), belongings.NOT_OURS]))
    if not yes and not sys.stdin.isatty():
        raise InputError("Nothing was erased, since there is no terminal to ask in. Add --yes.")
    if yes or typer.confirm("Erase them?", err=True):
        belongings.erase(paths)
        tell("Erased.")
    else:
        tell("Nothing was erased.")


def _history_line(record: "PersonRecord") -> dict[str, Any]:
    from dataclasses import asdict

    from monitor.cli.json_lines import outlook_fields

    profile = record.profile and {
        "changed": record.profile.changed.astimezone().isoformat(timespec="seconds"),
        "trials": record.profile.n_trials,
        "dimensions": {name: asdict(verdict) for name, verdict in record.profile.verdicts.items()},
        "outlook": outlook_fields(record.profile.plans),
        "own_rules": record.profile.has_own_rules,
        "simulated": record.profile.simulated,
    }
    return {
        "type": "history",
        "name": record.name,
        "profile": profile,
        "unfinished": record.unfinished,
        "sessions": [_session_fields(session) for session in record.sessions],
        "problems": record.problems,
        "verdicts": {rule: vars(tally) for rule, tally in record.own.tallies.items()},
        "offers": {rule: offer.words() for rule, offer in record.own.offers.items()},
    }


def _session_fields(session: "SessionSummary") -> dict[str, Any]:
    fields = {name: value for name, value in vars(session).items() if name not in ("coverage", "course")}
    return fields | {
        "started": session.started and session.started.isoformat(timespec="seconds"),
        "verdicts": {rule: vars(tally) for rule, tally in session.verdicts.items()},
        "was_watched": session.was_watched,
        "watched_seconds": session.coverage.watched,
        "watched_share": session.coverage.share,
        "unwatched_seconds": session.coverage.unwatched,
    }
