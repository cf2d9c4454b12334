"""An evaluation in words and figures: the tables that the terminal and the report share, and the report itself."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from monitor.evaluation.alerts import AlertFindings
from monitor.evaluation.comparison import CHANCE, Findings, Record
from monitor.export.chart import as_png
from monitor.export.report import Picture, Report, Section

_AXIS_START = 0.3  # balanced accuracy, unless an interval reaches lower
_BLUE = "#2f6fd0"
_SIMULATED = "The signal is SIMULATED, so these figures say nothing of real people."
_ACCURACY_MEANS = (
    "Balanced accuracy is of single windows in trials that were left out; guessing gives 0.5. Its 95 % interval and "
    "its one-sided p allow for how people, folds and trials differ."
)
_VALIDATION_MEANS = (
    "Who validated is told by the test of calibration, on all of a person's trials with the first method. That test is "
    "of whole trials, so it can pass where single windows are too noisy for the interval to leave 0.5."
)
_ALERTS_MEAN = (
    "An episode is a run of trials rated as in a rule's state. A false alert is one in a trial rated otherwise, and "
    "its hours are those of such trials in which the rule watched. Ranges are 95 % intervals."
)


def _number(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def _range(lower: float | None, upper: float | None, digits: int = 2) -> str:
    return "-" if lower is None else f"{lower:.{digits}f} to {upper:.{digits}f}"


def _p(value: float | None) -> str:
    return "<0.0001" if value is not None and value < 1e-4 else _number(value, 4)


def score_tables(findings: Findings) -> list[Section]:
    """A table of the methods for each dimension, and one of the paired tests if there are any."""
    tables = []
    for dimension in dict.fromkeys(row["dimension"] for row in findings.summary):
        own = [row for row in findings.summary if row["dimension"] == dimension]
        first = own[0]  # every method was tested on the same trials
        heading = (
            f"{dimension.capitalize()}: {first['trials']} trials, split by {first['split']}; "
            f"majority rate {first['majority']:.3f}"
        )
        rows = [(_method(row), _number(row["accuracy"]), *_scores(row), _number(row["f1"])) for row in own]
        headings = "Method", "Accuracy", "Balanced", "95 %", "p", "AUC", "F1"
        tables.append(Section(heading, (0.34, 0.1, 0.1, 0.16, 0.11, 0.1, 0.09), [headings, *rows]))
    pairs = [
        (
            f"{row['dimension']}: {_method(row)}",
            _method(row, "other_"),
            f"{row['difference']:+.3f}",
            _range(row["lower"], row["upper"]),
            _p(row["p_corrected"]),
        )
        for row in findings.comparisons
    ]
    columns = "Method", "Against", "Ahead by", "95 %", "p, by Holm"
    return [*tables, Section("Paired tests", (0.31, 0.27, 0.11, 0.18, 0.13), [columns, *pairs])] if pairs else tables


def _method(row: Record, prefix: str = "") -> str:
    return f"{row[prefix + 'encoder']}\n  {row[prefix + 'decoder']}"


def _scores(row: Record) -> tuple[str, ...]:
    return (
        _number(row["balanced_accuracy"]),
        _range(row["lower"], row["upper"]),
        _p(row["p_value"]),
        _number(row["auc"]),
    )


def paper_tables(rows: Sequence[Record]) -> list[Section]:
    """The results of a paper's protocol beside the published ones."""
    heading = (
        f"{rows[0]['trials']} trials, {rows[0]['classes']} classes. "
        "Published figures are shown for the paper's own data set."
    )
    cells = [
        (
            f"{row['method']}\n  {row['dimension']}",
            *(_number(row[name]) for name in ("published_accuracy", "accuracy")),
            _range(row["lower"], row["upper"]),
            *(_number(row[name]) for name in ("majority", "balanced_accuracy", "f1")),
        )
        for row in rows
    ]
    return [Section(heading, (), [("Method", "Published", "Ours", "95 %", "Majority", "Balanced", "F1"), *cells])]


def alert_tables(findings: AlertFindings) -> list[Section]:
    """A table for each rule. One that was never active has only the row of everybody."""
    by_rule: dict[str, list[tuple[str, ...]]] = {}
    active = {outcome.rule for outcome in findings.outcomes if not outcome.obstacle}
    for row in findings.rows:
        if row["level"] != "all" and row["rule"] not in active:
            continue
        who = ", ".join(filter(None, [row["subject"], row["sitting"] and f"sitting {row['sitting']}"])) or "All"
        by_rule.setdefault(row["rule"], []).append(
            (
                who,
                f"{row['caught']} of {row['episodes']}",
                _range(row["share_lower"], row["share_upper"]),
                f"{row['false']} in {row['hours']:.2f} h",
                _range(row["false_lower"], row["false_upper"], 1),
                str(row["unrated"]),
            )
        )
    headings = "Who", "Caught", "Share", "False", "An hour", "Unrated"
    widths = 0.26, 0.14, 0.17, 0.16, 0.17, 0.1
    return [Section(f"{rule}, split by {findings.split}", widths, [headings, *rows]) for rule, rows in by_rule.items()]


def scores_png(findings: Findings) -> bytes:
    """Draw a panel for each dimension, in which each method has its interval, and each person a dot, on a row."""
    rows = [row for row in findings.summary if row["lower"] is not None]
    dimensions = list(dict.fromkeys(row["dimension"] for row in findings.summary))
    methods = list(dict.fromkeys(map(_method, findings.summary)))
    inches = 4 + 2.6 * len(dimensions), 1.4 + 0.5 * len(methods)  # room for the labels, and for each panel or row
    figure = Figure(figsize=inches, layout="constrained")
    panels = dict(zip(dimensions, figure.subplots(1, len(dimensions), sharey=True, squeeze=False)[0], strict=True))
    people = [row for row in findings.people if row["lower"] is not None and len(findings.people) > len(rows)]
    for row in people:
        panels[row["dimension"]].plot(row["balanced_accuracy"], methods.index(_method(row)) + 0.2, ".", color="0.6")
    for row in rows:
        height = methods.index(_method(row))
        panels[row["dimension"]].plot([row["lower"], row["upper"]], [height, height], color=_BLUE)
        panels[row["dimension"]].plot(row["balanced_accuracy"], height, "o", color=_BLUE)
    left = min([_AXIS_START, *(row["lower"] for row in rows), *(row["balanced_accuracy"] for row in people)])
    for dimension, axes in panels.items():
        axes.axvline(CHANCE, color="grey", linestyle=":")
        axes.set(title=dimension, xlim=(left - 0.02, 1.02), ylim=(len(methods) - 0.5, -0.5))  # the first method on top
        axes.set_yticks(range(len(methods)), methods, parse_math=False)
    caption = f"Balanced accuracy and 95 % interval, split by {findings.summary[0]['split']}"
    figure.supxlabel(caption + "; grey: each person" * bool(people) + ". SIMULATED" * findings.simulated, fontsize=10)
    return as_png(figure)


def comparison_report(findings: Findings, verdicts: Sequence[Record], picture: bytes, account: Record) -> Report:
    """Who validated, what each dimension reads, and the figures."""
    lines = []
    for dimension in dict.fromkeys(filter(None, (row["dimension"] for row in verdicts))):
        own = [row for row in verdicts if row["dimension"] == dimension]
        reads = [row["reads"] or "unknown" for row in own if row["validated"]]
        causes = ", ".join(f"{cause} in {reads.count(cause)}" for cause in dict.fromkeys(reads))
        line = f"{dimension.capitalize()} is validated in {len(reads)} of {len(own)} profiles."
        lines.append(f"{line} It reads {causes}." if reads else line)
    validation = [
        (
            row["subject"] or "-",
            row["dimension"],
            "Validated" if row["validated"] else f"No: {row['reason']}",
            row["reads"] or "-",
            _number(row["balanced_accuracy"]),
            _p(row["p_value"]),
        )
        for row in verdicts
    ]
    people = [(row["subject"] or "-", row["dimension"], _method(row), *_scores(row)) for row in findings.people]
    sections = [
        *score_tables(findings),
        Section(
            "Who validated",
            (0.14, 0.13, 0.42, 0.1, 0.11, 0.1),
            [("Person", "Dimension", "Result", "Reads", "Balanced", "p"), *validation],
        ),
        Section(
            "Each person",
            (0.12, 0.12, 0.31, 0.1, 0.16, 0.1, 0.09),
            [("Person", "Dimension", "Method", "Balanced", "95 %", "p", "AUC"), *people],
        ),
    ]
    lines += _ACCURACY_MEANS, _VALIDATION_MEANS
    return _report("Methods compared", lines, sections, account, [Picture("The methods", "", picture)])


def alerts_report(findings: AlertFindings, account: Record) -> Report:
    """What each rule caught, and its false alerts."""
    return _report("Alerts on held-out trials", [_ALERTS_MEAN], alert_tables(findings), account)


def _report(
    title: str, lines: Sequence[str], sections: Sequence[Section], account: Record, pictures: Sequence[Picture] = ()
) -> Report:
    """Add the warnings, the version, the settings and the inputs."""
    facts = [("date", account["date"]), ("version", account["version"]), *account["libraries"].items()]
    facts += [(name, _plain(value)) for name, value in account["settings"].items() if value]
    inputs = [(Path(each["file"]).name, (each["sha256"] or "-")[:16]) for each in account["inputs"]]
    closing = [
        Section("How it was run", (0.2, 0.8), [("Setting", "Value"), *facts]),
        Section("Inputs", (0.7, 0.3), [("File", "Start of its SHA-256"), *inputs]),
    ]
    if account["warnings"]:
        closing.insert(0, Section("Warnings", (1,), [("",), *((warning,) for warning in account["warnings"])]))
    opening = [_SIMULATED] * account["simulated"]
    name = Path(account["settings"]["data"]).name
    return Report(
        f"{title}: {name}", name, [*opening, *lines], [*sections, *closing], stressed=opening, pictures=pictures
    )


def _plain(value: object) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{name}: {text}" for name, text in value.items())
    return ", ".join(value) if isinstance(value, list) else str(value)
