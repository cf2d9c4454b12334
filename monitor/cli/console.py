"""Tables, notices and progress bars for people. With --json, only stderr is theirs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.segment import Segment
from rich.table import Table
from rich.text import Text

from core.errors import harmless, listed

if TYPE_CHECKING:
    from core.calibration.profile import Profile
    from core.calibration.validation import Verdict
    from core.progress import Progress
    from core.status.person import PersonRecord
    from monitor.export.report import Report, Section

_VERDICT_HEADINGS = "Dimension", "Low", "High", "Balanced\naccuracy", "p", "Result"
_MOST_MARKERS = 12  # named in the description of a recording


class _Terminal(Console):
    def render(self, *arguments: Any, **options: Any) -> Iterable[Segment]:
        """Keep a marker's or a name's escape codes from the terminal."""
        for segment in super().render(*arguments, **options):
            yield segment if segment.control else segment._replace(text=harmless(segment.text))


def console(stderr: bool = False) -> Console:
    """A console that prints text as it is, so that nothing in a name is taken for markup or an emoji."""
    return _Terminal(stderr=stderr, markup=False, highlight=False, emoji=False)


def tell(text: str) -> None:
    """Give the user a notice on stderr, where it cannot mix with results."""
    console(stderr=True).print(text, soft_wrap=True)


def warn(text: str) -> None:
    """Tell the user of something that went less well than they may think."""
    tell(f"Warning: {text}")


def print_table(headings: Sequence[str] | None, rows: Iterable[Sequence[object]]) -> None:
    """Print a table on stdout. Without `headings`, it must have at least one row."""
    table = Table(
        box=box.SIMPLE_HEAD if headings else None, show_header=bool(headings), pad_edge=False, show_edge=False
    )
    rows = list(rows)
    for heading in headings or [""] * len(rows[0]):
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    console().print(table)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show the progress of long work on stderr: as a bar on a terminal, and elsewhere as a line for each stage."""
    from rich import progress

    terminal = console(stderr=True)
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    announced: set[str] = set()
    with progress.Progress(
        *columns, console=terminal, transient=True, redirect_stdout=False, disable=not terminal.is_terminal
    ) as bar:
        task = bar.add_task("", total=None)

        def report(what: str, done: int, total: int) -> None:
            bar.update(task, description=what, completed=done, total=total or None)
            if not terminal.is_terminal and what not in announced:
                announced.add(what)
                terminal.print(f"{what}...")

        yield report


def print_profile(profile: Profile) -> None:
    """Print what a profile was made from, whether each dimension is validated, the outlook, and its warnings."""
    from core.calibration.additions import additions
    from core.calibration.protocol import advice
    from core.live.plans import built_in_plans
    from core.status.wording import UPGRADE_MEANS, prospects

    extractor = profile.extractor
    console().print(
        f"{_profile_kind(profile)}: {len(profile.trials)} trials, "
        f"{len(profile.vectors)} windows of {extractor.window:g} s, "
        f"{len(extractor.channels)} channels; {extractor.encoder}, {profile.decoder}.\n"
    )
    rows = [_verdict_row(name, model.verdict) for name, model in profile.models.items()]
    print_table(_VERDICT_HEADINGS, rows)
    console().print()
    _print_causes(profile)
    print_table(
        ("Rule", "Outlook, after a baseline"), [(plan.rule.name, prospects(plan)) for plan in built_in_plans(profile)]
    )
    if correlations := extractor.encoding.reconstruction:
        by_channel = ", ".join(f"{name} {r:.2f}" for name, r in correlations.items())
        console().print(f"\nReconstruction, r by channel: {by_channel}")
    if added := additions(profile):
        console().print("\n".join(["", *map(str, added), "`calibrate --profile P --take-back N` takes one out again."]))
    if text := advice(profile.verdicts):
        console().print(f"\n{text}")
    if profile.can_be_upgraded:
        console().print(f"\n{UPGRADE_MEANS} `calibrate --profile P --upgrade` does that.")
    for warning in profile.warnings:
        console().print(f"\nWarning: {warning}")


def _print_causes(profile: Profile) -> None:
    """Print each dimension's controls and the largest changes of its pattern, and any everyday stretches."""
    import numpy as np

    from core.calibration.causes import patterns
    from core.signal.spectrum import BANDS_HZ
    from core.status.wording import controls_text

    places = [f"{channel} {band}" for channel in profile.extractor.channels for band in BANDS_HZ]
    rows = []
    for name, pattern in patterns(profile).items():
        changes = pattern.ravel()
        largest = [f"{places[index]} {np.expm1(changes[index]):+.0%}" for index in np.argsort(-abs(changes))[:3]]
        rows.append((name, controls_text(profile.models[name].controls) or "-", ", ".join(largest)))
    if rows:
        print_table(("Dimension", "Accuracy from one cause", "Largest changes of power, a point"), rows)
        console().print()
    if profile.everyday:
        console().print(f"Everyday stretches: {', '.join(each.name for each in profile.everyday)}\n")


def _profile_kind(profile: Profile) -> str:
    if profile.simulated:
        return "Simulated profile"
    return "Cross-person profile" if profile.is_cross_person else "Profile"


def _verdict_row(dimension: str, verdict: Verdict) -> tuple[object, ...]:
    from core.status.wording import standing

    accuracy = "-" if verdict.balanced_accuracy is None else f"{verdict.balanced_accuracy:.2f}"
    p_value = "-" if verdict.p_value is None else f"{verdict.p_value:.4f}"
    result = standing(verdict) if verdict.validated else f"not validated: {verdict.reason}"
    return dimension, verdict.n_low, verdict.n_high, accuracy, p_value, result


def print_sections(sections: Sequence[Section]) -> None:
    """Print the tables of an evaluation."""
    for section in sections:
        console().print(f"\n{section.heading}\n")
        print_table(section.rows[0], section.rows[1:])


def print_notes(notes: Sequence[str]) -> None:
    """Print what the reader of an evaluation should bear in mind, a paragraph for each note."""
    for note in notes:
        console().print(f"\nNote: {note}")


def print_report(report: Report) -> None:
    """Print a stored session's report, with a table for each section."""
    console().print("\n".join([report.title, *report.lines]))
    for section in report.sections:
        console().print(f"\n{section.heading}\n", style="bold")
        print_table(section.rows[0], section.rows[1:])


def print_person(record: PersonRecord) -> None:
    """Print a person's profile, how their alerts have fared, their sessions, and their days."""
    from core.status.person import SESSION_HEADINGS, UNNAMED
    from core.status.stay import DAY_HEADINGS

    console().print(record.name or UNNAMED, style="bold")
    for problem in record.problems:
        warn(problem)
    if profile := record.profile:
        console().print(f"{profile.headline(datetime.now())}\n")
        print_table(_VERDICT_HEADINGS, [_verdict_row(name, verdict) for name, verdict in profile.verdicts.items()])
    if lines := [*record.outlook_lines(), *(offer.words() for offer in record.own.offers.values())]:
        console().print("\n".join(["", *lines]))
    if record.unfinished:
        console().print(f"\nA calibration was stopped after {record.unfinished}.")
    if record.sessions:
        console().print()
        print_table(SESSION_HEADINGS, [session.cells() for session in record.sessions])
    if days := record.days():
        console().print()
        print_table(DAY_HEADINGS, [day.cells() for day in days])


def print_recording(record: Mapping[str, Any]) -> None:
    """Print how a recording or stream is understood, from the record that `inspect --json` would give."""
    label = " (simulated)" if record["simulated"] else ""
    markers = (f"{name} (x{count})" for name, count in record["markers"].items())
    rows = [
        ("Source", record["name"] + label),
        ("Signal", f"{record['seconds']:g} s at {record['rate']:g} Hz, amplitude {record['amplitude_uv']:g} uV"),
        ("EEG", f"{len(record['channels'])} channels: {' '.join(record['channels'])}"),
        ("Heart lead", record["heart"] or "none"),
        ("Other leads", ", ".join(name for name in record["heart_candidates"] if name != record["heart"])),
        ("Not EEG", ", ".join(f"{name} ({kind})" for name, kind in record["ignored"].items())),
        ("Markers", listed(markers, _MOST_MARKERS)),
        *(("Warning", warning) for warning in record["warnings"]),
    ]
    print_table(None, [(heading, text) for heading, text in rows if text])
