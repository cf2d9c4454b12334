"""Laying out a report as one HTML file, or as a PDF."""

import base64
import io
import json
import textwrap
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any, TypeAlias

from matplotlib import rc_context
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.lines import Line2D

from core.errors import harmless
from core.status.wording import DISCLAIMER, PATTERNS_MEAN
from monitor.export.chart import DAYS_MEAN, STRIPS_MEAN, as_png, day_pictures, draw_chart, families_for, strip_pictures
from monitor.export.patterns import patterns_png
from monitor.export.report import Picture, Report, Section
from monitor.session.review import SessionReview
from monitor.storage.files import replacing

_STYLE = """
body { font: 13px/1.4 system-ui, sans-serif; color: #16202b; max-width: 780px; margin: 24px auto; padding: 0 16px }
h1 { font-size: 22px; margin: 28px 0 0 } h2 { font-size: 14px; margin: 16px 0 4px }
p { margin: 2px 0 } img { width: 100% }
table { width: 100%; border-collapse: collapse; table-layout: fixed } footer { color: #667; margin-top: 16px }
th, td { text-align: left; vertical-align: top; padding: 2px 8px 2px 0; overflow-wrap: anywhere }
th { border-bottom: 1px solid #99a; font-weight: normal; color: #556 }
"""
_A4 = 8.27, 11.69  # inches
_TRUETYPE = 42  # Matplotlib's number for that way of embedding fonts
_OUTLINES = 3

# Shares of the page, from its left and from its bottom.
_LEFT = 0.08
_WIDTH = 0.85
_HEADER = 0.965
_TOP = 0.945
_BOTTOM = 0.06
_FOOTER = _BOTTOM - 0.02
_CHART_HEIGHT = 0.37
_LINE = 0.0138  # the height of a line in a table

# Characters in a full line, at the size of each kind of text.
_TITLE_CHARACTERS = 50
_OPENING_CHARACTERS = 95
_BOLD_CHARACTERS = 88
_TABLE_CHARACTERS = 108
_HEADER_CHARACTERS = 130

_FEWEST_TABLE_LINES = 7  # a table begins on a page only if there is room for so many


_Block: TypeAlias = Report | Section | SessionReview | Picture  # a title and its lines, a table, a chart, a picture


def _blocks(report: Report, is_part: bool = False) -> Iterator[_Block]:
    """All that a report shows, in order. Its first table comes before its chart."""
    yield report
    yield from _series("The stay, by time of day", DAYS_MEAN, day_pictures(report.days))
    record = report.record
    yield from report.sections[:1]
    if record:
        yield record
    yield from report.pictures
    yield from report.sections[1:]
    if record:
        yield from _series("The signal at each alert", STRIPS_MEAN, strip_pictures(record))
    if record and record.profile and not is_part and (patterns := patterns_png(record.profile)):
        yield Picture("What each dimension rests on", PATTERNS_MEAN, patterns)
    for part in report.parts:
        yield from _blocks(part, is_part=True)


def _series(heading: str, caption: str, pictures: Iterator[bytes]) -> Iterator[Picture]:
    for index, png in enumerate(pictures):
        yield Picture("", "", png) if index else Picture(heading, caption, png)


def write_html(report: Report, out: Path) -> None:
    """Write a report as a web page that needs no other file."""
    families, _ = families_for(_all_text(report))
    with rc_context({"font.family": families}), warnings.catch_warnings(action="ignore"):  # about missing letters
        body = "".join(map(_html_block, _blocks(report)))
    whose = json.dumps(report.whose, ensure_ascii=False).replace("<", "\\3c ")
    margins = f'@page {{ @top-left {{ content: {whose} }} @bottom-right {{ content: "Page " counter(page) }} }}'
    page = (
        "<!doctype html>\n"
        f'<html lang="en"><meta charset="utf-8"><title>{escape(report.title)}</title><style>{_STYLE}{margins}</style>\n'
        f"{body}<footer>{DISCLAIMER}</footer></html>\n"
    )
    with replacing(out) as target:
        target.write_text(harmless(page), encoding="utf-8")


def _html_block(block: _Block) -> str:
    if isinstance(block, Report):
        opening = "".join(_html_line(line, line in block.stressed) for line in block.lines)
        return f"<h1>{escape(block.title)}</h1>\n{opening}\n"
    if isinstance(block, Section):
        return _html_table(block)
    if isinstance(block, SessionReview):
        figure = Figure(figsize=(7.8, 4), layout="constrained")
        draw_chart(figure, block)
        return _html_image("The session over time", as_png(figure))
    words = f"<h2>{escape(block.heading)}</h2>\n<p>{escape(block.caption)}</p>" if block.heading else ""
    return words + _html_image(block.heading or "Continued", block.png)


def _html_line(text: str, is_stressed: bool) -> str:
    return f"<p><strong>{escape(text)}</strong></p>" if is_stressed else f"<p>{escape(text)}</p>"


def _html_image(name: str, png: bytes) -> str:
    return f'<img alt="{escape(name)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">\n'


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


def write_pdf(report: Report, out: Path, warn: Callable[[str], None]) -> None:
    """Write a report as A4 pages to print. `warn` is told of letters for which this computer has no font."""
    families, lacking = families_for(_all_text(report))
    if lacking:
        warn(f"No font on this computer has these letters, so they print as boxes: {lacking[:20]}")
    # TrueType keeps the text searchable, but not every other font can be embedded so.
    style: Any = {"font.family": families, "pdf.fonttype": _TRUETYPE if len(families) == 1 else _OUTLINES}
    with (
        replacing(out) as target,
        rc_context(style),
        warnings.catch_warnings(action="ignore"),
        PdfPages(target) as file,
    ):
        pages = _Pages()
        for block in _blocks(report):
            pages.add(block)
        whose = _wrapped(report.whose, _HEADER_CHARACTERS)[0]
        for number, figure in enumerate(pages.figures, start=1):
            margins = {(_LEFT, _HEADER, "left"): whose, (_LEFT, _FOOTER, "left"): DISCLAIMER}
            margins[_LEFT + _WIDTH, _FOOTER, "right"] = f"Page {number} of {len(pages.figures)}"
            for (x, y, side), text in margins.items():
                figure.text(x, y, text, size=7, color="#555566", ha=side, parse_math=False)
            file.savefig(figure)


def _all_text(report: Report) -> str:
    cells = (cell for section in report.sections for row in section.rows for cell in row)
    markers = (marker.text for marker in report.record.history.markers) if report.record else ()
    return harmless("".join([report.title, *report.lines, *cells, *markers, *map(_all_text, report.parts)]))


def _wrapped(text: str, width: int) -> list[str]:
    """Break text into lines of so many letters, of which a Chinese, Japanese or Korean one takes two."""
    n_wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return textwrap.wrap(harmless(text), max(1, width * len(text) // max(1, len(text) + n_wide))) or [""]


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

    def add(self, block: _Block) -> None:
        """Add whatever comes next."""
        if isinstance(block, Report):
            self.add_opening(block)
        elif isinstance(block, Section):
            self.add_table(block)
        elif isinstance(block, SessionReview):
            self.add_trends(block)
        else:
            self.add_picture(block)

    def add_opening(self, report: Report) -> None:
        """Add the title and the lines under it, at the top of a page."""
        if self._top < _TOP:
            self._new_page()
        for line in _wrapped(report.title, _TITLE_CHARACTERS):
            self.put(line, size=16, weight="bold")
            self._top -= 2.2 * _LINE
        for paragraph in report.lines:
            is_stressed = paragraph in report.stressed
            for line in _wrapped(paragraph, _BOLD_CHARACTERS if is_stressed else _OPENING_CHARACTERS):
                self.put(line, size=9, weight="bold" if is_stressed else "normal")
                self._top -= 1.2 * _LINE

    def add_trends(self, record: SessionReview) -> None:
        """Add the plot of the lanes over time, with room for its labels around it."""
        self._make_room(round(_CHART_HEIGHT / _LINE))
        page = self.figures[-1]
        bottom = self._top - _CHART_HEIGHT + 0.065
        page.subplots_adjust(left=_LEFT + 0.07, bottom=bottom, right=_LEFT + _WIDTH, top=self._top - 0.05, hspace=0.3)
        draw_chart(page, record)
        self._top -= _CHART_HEIGHT

    def add_picture(self, picture: Picture) -> None:
        """Add a picture at the width of the text, under its heading and caption."""
        pixels = (255 * imread(io.BytesIO(picture.png))).astype("uint8")
        page_width, page_height = _A4
        height = _WIDTH * page_width * pixels.shape[0] / pixels.shape[1] / page_height
        lines = _wrapped(picture.caption, _TABLE_CHARACTERS)
        self._make_room(round(height / _LINE) + len(lines) + 3)
        if picture.heading:
            self._top -= 0.6 * _LINE
            self.put(picture.heading, size=9, weight="bold")
            self._top -= 1.3 * _LINE
            self._add_row([lines], [1], "#555566")
        self._top -= height
        axes = self.figures[-1].add_axes((_LEFT, self._top, _WIDTH, height))
        axes.imshow(pixels, interpolation="none")
        axes.set_axis_off()

    def add_table(self, section: Section) -> None:
        """Add a section. Where it goes on over a page, its headings are repeated."""
        self._make_room(_FEWEST_TABLE_LINES)
        self._add_headings(section, section.heading)
        for row in section.rows[1:]:
            cells = _cells(row, section.widths)
            if self._make_room(max(map(len, cells))):
                self._add_headings(section, f"{section.heading} (continued)")
            self._add_row(cells, section.widths, "black")

    def _add_headings(self, section: Section, heading: str) -> None:
        self._top -= 0.6 * _LINE
        self.put(heading, size=9, weight="bold")
        self._top -= 1.3 * _LINE
        self._add_row(_cells(section.rows[0], section.widths), section.widths, "#555566")
        height = self._top + 0.003
        self.figures[-1].add_artist(Line2D([_LEFT, _LEFT + _WIDTH], [height, height], color="grey", linewidth=0.4))

    def _add_row(self, cells: Sequence[Sequence[str]], widths: Sequence[float], colour: str) -> None:
        for column, lines in enumerate(cells):
            self.put("\n".join(lines), indent=sum(widths[:column]), color=colour)
        self._top -= max(map(len, cells)) * _LINE

    def _make_room(self, n_lines: int) -> bool:
        """Turn the page if so many lines do not fit. Returns whether it was turned."""
        is_full = self._top - n_lines * _LINE < _BOTTOM
        if is_full:
            self._new_page()
        return is_full

    def _new_page(self) -> None:
        self.figures.append(Figure(figsize=_A4))
        self._top = _TOP


def _cells(row: Sequence[str], widths: Sequence[float]) -> list[list[str]]:
    """The lines of each cell of a row, wrapped to its column."""
    return [_wrapped(text, int(width * _TABLE_CHARACTERS) - 1) for text, width in zip(row, widths, strict=True)]
