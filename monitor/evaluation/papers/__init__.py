"""The five papers' own protocols, on the product's front end, encoders and decoders."""

from importlib import import_module

from core.errors import InputError
from monitor.evaluation.papers.study import PaperScore, Study

PAPERS = "liang2019", "eegfusenet", "lan2017", "li2020", "icon"


def reproduce(paper: str, study: Study) -> list[PaperScore]:
    """Follow one paper's protocol, which is the `run` of the module of that name, on the study's data.

    Raises InputError if the paper is unknown, or if there is nothing to decode.
    """
    if paper not in PAPERS:
        raise InputError(f'There is no paper "{paper}". Choose from {", ".join(PAPERS)}.')
    study.note(*study.data.warnings)
    scores: list[PaperScore] = import_module(f"{__name__}.{paper}").run(study)
    if not scores:
        raise InputError("No dimension has trials of more than one class, so there is nothing to decode.")
    return scores
