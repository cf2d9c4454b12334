"""Laying out a report as one HTML file, or as a PDF of at most two pages."""

import base64
import io
import textwrap
import warnings
from collections.abc import Sequence
from html import escape
from pathlib import Path

from matplotlib import rc_context
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from core.status.wording import DISCLAIMER
from monitor.export.chart import draw_chart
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
_MOST_PAGES = 2
_TRUETYPE = 42  # Matplotlib's number for that way of embedding fonts

# Shares of the page, from its left and from its bottom.
_LEFT = 0.08
_WIDTH = 0.85
_TOP = 0.95
_BOTTOM = 0.06
_FOOTER = _BOTTOM - 0.02
_LINE = 0.0138  # the height of a line in a table

# Characters in a full line, at the size of each kind of text.
_TITLE_CHARACTERS = 50
_OPENING_CHARACTERS = 95
_BOLD_CHARACTERS = 88
_TABLE_CHARACTERS = 108

_FEWEST_TABLE_LINES = 4  # a table begins on a page only if there is room for so many


def write_html(report: Report, out: Path) -> None:
    """Write a report as a web page that needs no other file."""
    title = escape(report.title)
    opening = "".join(_html_line(line, line in report.stressed) for line in report.lines)
    picture = base64.b64encode(_trends_png(report)).decode()
    tables = "".join(_html_table(section) for section in report.sections)
    page = (
        "<!doctype html>\n"
        f'<html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>\n'
        f"<h1>{title}</h1>\n"
        f"{opening}\n"
        f'<img alt="The session over time" src="data:image/png;base64,{picture}">\n'
        f"{tables}<footer>{DISCLAIMER}</footer></html>\n"
    )
    with replacing(out) as target:
        target.write_text(page, encoding="utf-8")


def _html_line(text: str, is_stressed: bool) -> str:
    return f"<p><strong>{escape(text)}</strong></p>" if is_stressed else f"<p>{escape(text)}</p>"


def _trends_png(report: Report) -> bytes:
    figure = Figure(figsize=(7.8, 3.8), layout="constrained")
    draw_chart(figure, report.record)
    picture = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # about letters that the font lacks
        figure.savefig(picture, format="png", dpi=170)
    return picture.getvalue()


def _html_table(section: Section) -> str:
    headings, *rows = section.rows
    head = "".join(
        f'<th style="width:{width:.0%}">{escape(text)}</th>'
        for text, width in zip(headings, section.widths, strict=True)
    )
    body = "".join(_html_row(row) for row in rows)
    return f"<h2>{escape(section.heading)}</h2>\n<table><tr>{head}</tr>\n{body}</table>\n"


def _html_row(row: Sequence[str]) -> str:
    cells = "".join(f"<td>{escape(text)}</td>" for text in row)
    return f"<tr>{cells}</tr>\n"


def write_pdf(report: Report, out: Path) -> None:
    """Write a report as A4 pages to print. What does not fit on two is left out, and the last line says so."""
    pages = _Pages()
    pages.add_opening(report)
    pages.add_trends(report)
    for section in report.sections:
        if not pages.add_table(section):
            pages.put("The rest does not fit on two pages. The HTML report and the CSV export have it.", weight="bold")
            break
    # TrueType keeps the text searchable. Characters that the font lacks print as boxes; the HTML report has them.
    with (
        replacing(out) as target,
        rc_context({"pdf.fonttype": _TRUETYPE}),
        warnings.catch_warnings(action="ignore"),
        PdfPages(target) as file,
    ):
        for figure in pages.figures:
            file.savefig(figure)


class _Pages:
    """Text that flows down A4 pages, each of which is a figure."""

    def __init__(self) -> None:
        self.figures: list[Figure] = []
        self._top = _TOP  # where the next text goes on the last page
        self._new_page()

    def put(self, text: str, *, indent: float = 0, size: float = 8, **style: str) -> None:
        """Write text at the present height, without moving down. `indent` is a share of the text's width."""
        self.figures[-1].text(
            _LEFT + indent * _WIDTH,
            self._top,
            text,
            fontdict=dict(style),
            size=size,
            va="top",
            parse_math=False,
            linespacing=1.35,
        )

    def add_opening(self, report: Report) -> None:
        """Add the title and the lines under it."""
        self.put(textwrap.shorten(report.title, _TITLE_CHARACTERS), size=16, weight="bold")
        self._top -= 2.2 * _LINE
        for paragraph in report.lines:
            is_stressed = paragraph in report.stressed
            for line in textwrap.wrap(paragraph, _BOLD_CHARACTERS if is_stressed else _OPENING_CHARACTERS):
                self.put(line, size=9, weight="bold" if is_stressed else "normal")
                self._top -= 1.2 * _LINE

    def add_trends(self, report: Report) -> None:
        """Add the plot of the dimensions over time, with room for its labels at its left and under it."""
        page = self.figures[-1]
        page.subplots_adjust(
            left=_LEFT + 0.06, bottom=self._top - 0.28, right=_LEFT + _WIDTH, top=self._top - 0.025, hspace=0.3
        )
        draw_chart(page, report.record)
        self._top -= 0.345

    def add_table(self, section: Section) -> bool:
        """Add a section's heading and as many of its rows as there is room for. Returns whether they all fitted."""
        if not self._make_room(_FEWEST_TABLE_LINES):
            return False
        self._top -= 0.6 * _LINE
        self.put(section.heading, size=9, weight="bold")
        self._top -= 1.3 * _LINE
        headings, *rows = section.rows
        if not self._add_row(headings, section.widths, "#555566"):
            return False
        self._underline()
        return all(self._add_row(row, section.widths, "black") for row in rows)

    def _add_row(self, row: Sequence[str], widths: Sequence[float], colour: str) -> bool:
        """Add a row of a table, wrapping each cell to its column. Returns whether there was room."""
        cells = [
            textwrap.wrap(text, int(width * _TABLE_CHARACTERS) - 1) for text, width in zip(row, widths, strict=True)
        ]
        n_lines = max(1, *map(len, cells))
        if not self._make_room(n_lines):
            return False
        for column, lines in enumerate(cells):
            self.put("\n".join(lines), indent=sum(widths[:column]), color=colour)
        self._top -= n_lines * _LINE
        return True

    def _underline(self) -> None:
        height = self._top + 0.003
        self.figures[-1].add_artist(Line2D([_LEFT, _LEFT + _WIDTH], [height, height], color="grey", linewidth=0.4))

    def _make_room(self, n_lines: int) -> bool:
        """Turn the page if so many lines do not fit and another is allowed. Returns whether they fit now."""
        if not self._fits(n_lines) and len(self.figures) < _MOST_PAGES:
            self._new_page()
        return self._fits(n_lines)

    def _fits(self, n_lines: int) -> bool:
        """Whether so many lines fit on this page, with one to spare for saying that the rest does not."""
        return self._top - (n_lines + 1) * _LINE >= _BOTTOM

    def _new_page(self) -> None:
        self.figures.append(Figure(figsize=_A4))
        self._top = _FOOTER
        self.put(f"{DISCLAIMER}  Page {len(self.figures)}", size=7, color="grey")
        self._top = _TOP
