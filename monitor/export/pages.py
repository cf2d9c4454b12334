"""A report as one HTML file, or as a PDF of at most two pages."""

import base64
import io
import textwrap
import warnings
from html import escape
from pathlib import Path

from matplotlib import rc_context
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from core.status.wording import DISCLAIMER
from monitor.export.report import Report, Section
from monitor.storage.files import replacing

_STYLE = """
body { font: 13px/1.4 system-ui, sans-serif; color: #16202b; max-width: 780px; margin: 24px auto; padding: 0 16px }
h1 { font-size: 22px; margin: 0 } h2 { font-size: 14px; margin: 16px 0 4px } p { margin: 2px 0 } img { width: 100% }
table { width: 100%; border-collapse: collapse; table-layout: fixed } footer { color: #667; margin-top: 16px }
th, td { text-align: left; vertical-align: top; padding: 2px 8px 2px 0; overflow-wrap: anywhere }
th { border-bottom: 1px solid #99a; font-weight: normal; color: #556 }
"""
_A4 = 8.27, 11.69  # inches
_LEFT, _WIDTH, _TOP, _BOTTOM, _LINE = 0.08, 0.85, 0.95, 0.06, 0.0138  # shares of the page
_CHARACTERS = 108  # in a full line
_MOST_PAGES = 2


def _table(section: Section) -> str:
    headings, *rows = section.rows
    head = "".join(
        f'<th style="width:{width:.0%}">{escape(text)}</th>'
        for text, width in zip(headings, section.widths, strict=True)
    )
    body = "".join("<tr>" + "".join(f"<td>{escape(text)}</td>" for text in row) + "</tr>\n" for row in rows)
    return f"<h2>{escape(section.heading)}</h2>\n<table><tr>{head}</tr>\n{body}</table>\n"


def write_html(report: Report, out: Path) -> None:
    figure, picture = Figure(figsize=(7.8, 3.8), layout="constrained"), io.BytesIO()
    report.draw_trends(figure)
    figure.savefig(picture, format="png", dpi=170)
    page = (
        '<!doctype html>\n<html lang="en"><meta '
        f'charset="utf-8"><title>{escape(report.title)}</title><style>{_STYLE}</style>\n'
        f"<h1>{escape(report.title)}</h1>\n{''.join(f'<p>{escape(line)}</p>' for line in report.lines)}\n"
        '<img alt="The four dimensions over time" '
        f'src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">\n'
        f"{''.join(map(_table, report.sections))}<footer>{DISCLAIMER}</footer></html>\n"
    )
    with replacing(out) as target:
        target.write_text(page, encoding="utf-8")


class _Pages:
    """Text that flows down A4 pages."""

    def __init__(self) -> None:
        self.figures: list[Figure] = []
        self._new_page()

    def _new_page(self) -> None:
        self.figures.append(Figure(figsize=_A4))
        self.top = _BOTTOM - 0.02
        self.put(0, f"{DISCLAIMER}  Page {len(self.figures)}", 7, color="grey")
        self.top = _TOP

    def put(self, share: float, text: str, size: float = 8, **style: str) -> None:
        self.figures[-1].text(
            _LEFT + share * _WIDTH,
            self.top,
            text,
            fontdict=dict(style),
            size=size,
            va="top",
            parse_math=False,
            linespacing=1.35,
        )

    def room(self, lines: int) -> bool:
        if self.top - (lines + 1) * _LINE < _BOTTOM and len(self.figures) < _MOST_PAGES:
            self._new_page()
        return self.top - (lines + 1) * _LINE >= _BOTTOM

    def table(self, section: Section) -> bool:
        """Whether it all fitted."""
        if not self.room(4):
            return False
        self.top -= 0.6 * _LINE
        self.put(0, section.heading, 9, weight="bold")
        self.top -= 1.3 * _LINE
        for index, row in enumerate(section.rows):
            cells = [
                textwrap.wrap(text, int(width * _CHARACTERS)) for text, width in zip(row, section.widths, strict=True)
            ]
            if not self.room(height := max(1, *map(len, cells))):
                return False
            for column, lines in enumerate(cells):
                self.put(sum(section.widths[:column]), "\n".join(lines), color="black" if index else "#555566")
            self.top -= height * _LINE
            if not index:
                self.figures[-1].add_artist(
                    Line2D([_LEFT, _LEFT + _WIDTH], [self.top + 0.003] * 2, color="grey", linewidth=0.4)
                )
        return True


def write_pdf(report: Report, out: Path) -> None:
    pages = _Pages()
    pages.put(0, textwrap.shorten(report.title, 50), 16, weight="bold")
    pages.top -= 2.2 * _LINE
    for line in (part for whole in report.lines for part in textwrap.wrap(whole, 95)):
        pages.put(0, line, 9, weight="bold" if line.startswith("SIMULATED") else "normal")
        pages.top -= 1.2 * _LINE
    pages.figures[0].subplots_adjust(_LEFT + 0.06, pages.top - 0.28, _LEFT + _WIDTH, pages.top - 0.01, hspace=0.25)
    report.draw_trends(pages.figures[0])
    pages.top -= 0.325
    if not all(pages.table(section) for section in report.sections):
        pages.put(0, "The rest does not fit on two pages. The HTML report and the CSV export have it.", weight="bold")
    # TrueType keeps the text searchable. Characters that the font lacks print as boxes; the HTML report has them.
    with (
        replacing(out) as target,
        rc_context({"pdf.fonttype": 42}),
        warnings.catch_warnings(action="ignore"),
        PdfPages(target) as file,
    ):
        for figure in pages.figures:
            file.savefig(figure)
