"""Finding fonts on this computer for the letters that Matplotlib's own lacks, such as Chinese ones."""

import logging
from contextlib import suppress

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

USUAL_FAMILY = "DejaVu Sans"


def families_for(text: str) -> tuple[list[str], str]:
    """The font families that together can write a text, the usual one first, and the letters that none of them has."""
    logging.getLogger(font_manager.__name__).setLevel(logging.ERROR)  # it would tell of each font that has no bold
    families = [USUAL_FAMILY]
    lacking = _lacking(
        FT2Font(font_manager.findfont(USUAL_FAMILY)), {letter for letter in text if letter.isprintable()}
    )
    paths = sorted(font_manager.findSystemFonts(), key=lambda path: ("bold" in path.lower(), path)) if lacking else []
    for path in paths:
        with suppress(OSError, RuntimeError, NotImplementedError):  # not every file is a font that it can use
            font = FT2Font(path)
            if font.scalable and (still_lacking := _lacking(font, lacking)) != lacking:
                font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                lacking = still_lacking
        if not lacking:
            break
    return families, "".join(sorted(lacking))


def _lacking(font: FT2Font, letters: set[str]) -> set[str]:
    return {letter for letter in letters if not font.get_char_index(ord(letter))}
