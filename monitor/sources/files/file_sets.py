"""Formats whose recording is several files: finding the one that opens the set, whichever was named."""

from pathlib import Path

# By the ending of a companion, those of the files that may open its set.
_OPENERS = {
    ".eeg": (".vhdr", ".ahdr"),  # BrainVision; without those, a Nihon Kohden file that opens itself
    ".seg": (".vhdr",),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".dat": (".vhdr", ".dap", ".lay", ".set"),  # BrainVision, Curry 7, Persyst, EEGLAB; or else BCI2000 or DEAP
    ".fdt": (".set",),
    ".21e": (".eeg",),  # Nihon Kohden
    ".pnt": (".eeg",),
    ".log": (".eeg",),
    ".evt": (".cnt",),  # ANT
    ".dpa": ("",),  # Curry 8 adds these to the whole name, as in a.cdt.dpa
    ".dpo": ("",),
    ".cef": ("", ".dap"),
    ".ceo": ("", ".dap"),
    ".rs3": (".dap",),
    ".info": (".easy",),  # Neuroelectrics
    ".head": (".data",),  # Nicolet
}


def sibling(path: Path, *endings: str) -> Path | None:
    """The file beside `path` that has its stem and the first of these endings, in any letter case."""
    if not path.parent.is_dir():
        return None
    by_name = {other.name.lower(): other for other in path.parent.iterdir() if other.is_file()}
    return next((by_name[name] for ending in endings if (name := (path.stem + ending).lower()) in by_name), None)


def opener_of(path: Path) -> Path:
    """The file, or for EGI the folder, by which the set that holds `path` is opened. Otherwise `path` itself."""
    if path.parent.suffix.lower() == ".mff":
        return path.parent
    endings = _OPENERS.get(path.suffix.lower())
    return (endings and path.exists() and sibling(path, *endings)) or path


def missing_opener(path: Path) -> str:
    """For a companion without its set, the name of the file that should open it. Otherwise nothing."""
    endings = _OPENERS.get(path.suffix.lower())
    return path.stem + endings[0] if endings else ""
