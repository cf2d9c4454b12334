"""The three kinds of evaluation, from their settings to their files: methods compared, alerts, and a paper."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from importlib.metadata import version
from itertools import chain
from pathlib import Path

from core import VERSION
from core.calibration.fitting import calibrate
from core.errors import InputError
from core.progress import Progress, silent
from monitor.calibration.trials import TrialSet
from monitor.evaluation.alerts import AlertFindings, AlertTest
from monitor.evaluation.comparison import PAIR_COLUMNS, Comparison, Findings, Record
from monitor.evaluation.crossvalidation import settings_of
from monitor.evaluation.papers import reproduce
from monitor.evaluation.papers.study import Study
from monitor.evaluation.study_report import alerts_report, comparison_report, scores_png
from monitor.export.pages import write_html
from monitor.sources.datasets import DataSet
from monitor.sources.intake.header import Overrides
from monitor.storage.files import checksum, replacing
from monitor.storage.text import write_csv
from monitor.storage.weights_file import encoder_context

_LIBRARIES = "numpy", "scipy", "scikit-learn", "mne"
# What follows the stem of the main table, in the name of each further file.
_ENDINGS = {
    "plot": ".png",
    "people": "-people.csv",
    "predictions": "-predictions.csv",
    "comparisons": "-comparisons.csv",
    "validation": "-validation.csv",
    "report": "-report.html",
    "run": "-run.json",
}
_VERDICT_COLUMNS = "validated", "reads", "balanced_accuracy", "p_value", "reason"


@dataclass(frozen=True)
class Run:
    """One run of the command: what it read, with which settings, and where its main table goes."""

    data: DataSet
    settings: Mapping[str, object]  # by the flags' names
    out: Path

    def write_table(self, rows: Iterable[Record], name: str = "", columns: Sequence[str] = ()) -> None:
        """Write the main table or a named one. `columns` are for one that may be empty."""
        rows = iter(rows)
        first = [row for row in [next(rows, None)] if row]
        cells = (list(row.values()) for row in chain(first, rows))
        write_csv(files_beside(self.out)[name] if name else self.out, list(first[0] if first else columns), cells)

    def write_account(self, warnings: Sequence[str], simulated: bool, **chosen: object) -> Record:
        """Write all that is needed to repeat the run, and return it. `chosen` are settings that were left open."""
        files = dict.fromkeys(row.file for read in self.data.sittings for row in read())
        named = [Path(str(self.settings[name])) for name in ("data", "weights", "rules") if self.settings.get(name)]
        account = {
            "version": VERSION,
            "date": datetime.now().astimezone().isoformat(timespec="seconds"),
            "libraries": {name: version(name) for name in _LIBRARIES},
            "settings": {**self.settings, **chosen},
            "inputs": [{"file": str(file), "sha256": checksum(file)} for file in dict.fromkeys([*named, *files])],
            "simulated": simulated,
            "warnings": list(warnings),
        }
        with replacing(files_beside(self.out)["run"]) as target:
            target.write_text(json.dumps(account, indent=1, default=str), encoding="utf-8")
        return account


def files_beside(table: Path) -> dict[str, Path]:
    """The files that a run may write beside its main table."""
    return {name: table.with_name(table.stem + ending) for name, ending in _ENDINGS.items()}


def compare(run: Run, comparison: Comparison, split: str | None, overrides: Overrides, progress: Progress) -> Findings:
    """Cross-validate every encoder with every decoder, and calibrate each person with the first two."""
    settings = settings_of(comparison.encoders[0], comparison.decoders[0], comparison.window)
    verdicts: list[Record] = []

    def validate(trial_set: TrialSet) -> None:
        subjects = {trial.subject for trial, _ in trial_set.stretches}
        subject = subjects.pop() if len(subjects) == 1 else "everybody"
        context = encoder_context(trial_set.channels, silent, comparison.weights)
        try:
            found = {
                name: asdict(each) for name, each in calibrate(trial_set.stretches, settings, context).verdicts.items()
            }
        except InputError as error:
            found = {"": {"validated": False, "reason": str(error)}}
        for name, verdict in found.items():
            verdicts.append(
                {"subject": subject, "dimension": name} | {key: verdict.get(key) for key in _VERDICT_COLUMNS}
            )

    findings = comparison.run(run.data, split, overrides, progress, validate)
    run.write_table(findings.summary)
    run.write_table(findings.people, "people")
    run.write_table(findings.predictions(), "predictions")
    run.write_table(findings.comparisons, "comparisons", PAIR_COLUMNS)
    run.write_table(verdicts, "validation")
    account = run.write_account(findings.warnings, findings.simulated, split=findings.summary[0]["split"])
    picture = scores_png(findings)
    with replacing(files_beside(run.out)["plot"]) as target:
        target.write_bytes(picture)
    write_html(comparison_report(findings, verdicts, picture, account), files_beside(run.out)["report"])
    return findings


def try_alerts(run: Run, test: AlertTest, split: str | None, progress: Progress) -> AlertFindings:
    """Replay held-out trials through the rules."""
    findings = test.run(run.data, split, progress)
    run.write_table(findings.rows)
    rules = {rule.name: f"{rule.condition} for {rule.persist:g} s" for rule in test.rules}
    tested = {each.rule: rules[each.rule] for each in findings.outcomes}
    account = run.write_account(findings.warnings, findings.simulated, split=findings.split, tested_rules=tested)
    write_html(alerts_report(findings, account), files_beside(run.out)["report"])
    return findings


def run_paper(run: Run, paper: str, study: Study) -> list[Record]:
    """Follow a paper's protocol. The I-Con maps, if it makes any, are its plot."""
    rows = []
    for score in reproduce(paper, study):
        figures = asdict(score)
        interval = {name: figures.pop(name) for name in ("lower", "upper")}  # newer columns come last
        rows.append({"paper": paper, **figures, "simulated": study.simulated, **interval})
    run.write_table(rows)
    run.write_account(study.notes, study.simulated)
    if study.maps:
        from monitor.calibration.icon_plot import plot_maps

        plot_maps(files_beside(run.out)["plot"], study.maps, study.channels)
    return rows
