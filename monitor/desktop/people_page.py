"""The people of the start page: listing and showing them, and what its buttons do to their files."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QLineEdit, QPlainTextEdit

from core.errors import InputError
from core.live.events import Setup
from core.live.rules import Rule
from core.progress import Progress
from core.status.person import UNNAMED, PersonRecord
from gui.pages.start import Start
from gui.panels.dialogs import Dialog, ask_file, ask_folder, ask_text
from gui.panels.rules_editor import RulesEditor
from gui.theme import MUTED, Label, sized
from monitor.desktop.navigator import Navigator
from monitor.export import export_together
from monitor.people import belongings
from monitor.people.directory import Person, check_name, everyone
from monitor.people.history import record_of, setup_of
from monitor.people.past_sessions import PastAlerts
from monitor.storage.files import unused
from monitor.storage.home import Details, home, load_details, note_folder_in_use, save_details
from monitor.storage.profile_file import load_profile
from monitor.storage.rules_file import checked_rules, rules_path_of, save_rules

_SETTLE_MILLISECONDS = 80  # a person's files are read once the arrow keys have come to rest on them


def _surely(name: str) -> Person:
    """A person, with their sessions found by content and not by file name. This is slow."""
    return everyone(opens_all=True).get(name, Person(name))


class PeoplePage:
    """Fills a start page with people. `choose` is told of each choice, and `restart` shows the page anew.

    Dialogs do not block the list, so each acts on the person who was chosen when it opened.
    """

    def __init__(
        self,
        navigator: Navigator,
        page: Start,
        chosen: Person,
        choose: Callable[[Person], None],
        restart: Callable[[], None],
    ) -> None:
        self._navigator = navigator
        self._page = page
        self._person = chosen
        self._choose = choose
        self._restart = restart
        self._people: dict[str, Person] = {}
        self._settling = QTimer(page, singleShot=True, interval=_SETTLE_MILLISECONDS)
        self._settling.timeout.connect(self._read_person)
        navigator.hold(lambda: self._settling.stop())  # this also keeps the object, which Qt's connections would not

        page.person_chosen.connect(self._select)
        page.new_person_chosen.connect(lambda: ask_text(page, "New person", "Name or code", "Add", self._add))
        card = page.card
        card.rename_chosen.connect(self._ask_for_name)
        card.details_chosen.connect(self._ask_for_details)
        card.export_chosen.connect(lambda: ask_folder(page, "Export into", str(Path.home()), self._export_all))
        card.erase_chosen.connect(self._find_what_to_erase)
        card.rules_chosen.connect(self._open_rules)
        card.table_chosen.connect(lambda sessions: self._ask_to_export(sessions, "sessions", "csv"))
        card.report_chosen.connect(lambda sessions: self._ask_to_export(sessions, "stay", "pdf"))
        card.show_waiting(chosen.name)
        navigator.behind(lambda _: everyone(), self._list)

    def _list(self, people: dict[str, Person]) -> None:
        if people:
            note_folder_in_use()
        self._people = people
        name = self._person.name
        self._page.show_people(list(people) if name in people else [name, *people], name)
        self._take(people.get(name, Person(name)))
        self._read_person()

    def _take(self, person: Person) -> None:
        self._person = person
        self._choose(person)

    def _select(self, name: str) -> None:
        self._take(self._people.get(name, Person(name)))
        self._page.card.show_waiting(name)
        self._settling.start()

    def _read_person(self) -> None:
        person = self._person

        def show(record: PersonRecord) -> None:
            if person is self._person:
                self._page.card.show_record(record)

        self._navigator.behind(lambda progress: record_of(person, progress), show)

    def _add(self, name: str) -> str:
        try:
            check_name(name)
            if taken := [other for other in self._people if other.casefold() == name.casefold()]:
                return f"There is a {taken[0]} already. Choose them in the list, or give another name."
            save_details(name, Details())
        except InputError as error:
            return str(error)
        self._person = Person(name)
        self._page.search.clear()
        self._list({**self._people, name: self._person})
        return ""

    def _ask_for_details(self) -> None:
        name = self._person.name
        details = Details()
        with suppress(InputError):  # the card says so, and this replaces the damaged record
            details = load_details(name)
        identifier = QLineEdit(details.identifier, placeholderText="Hospital or study number (optional)", maxLength=60)
        notes = sized(QPlainTextEdit(details.notes, placeholderText="Notes", tabChangesFocus=True), 480, 140)

        def store() -> str:
            try:
                save_details(
                    name, replace(details, identifier=identifier.text().strip(), notes=notes.toPlainText().strip())
                )
            except InputError as error:
                return str(error)
            self._read_person()
            return ""

        Dialog(self._page, f"Details of {name}", "Save", store, identifier, notes)

    def _run(self, title: str, work: Callable[[Progress], str], then: Person | None = None) -> None:
        """Work on the person's files behind a page of progress. The start page then shows what `work` returns."""

        def done(message: str) -> None:
            self._choose(then or self._person)
            self._restart()
            self._navigator.shell.tell(f"\u2713 {message}")

        self._navigator.work(title, work, done, self._restart)

    def _ask_for_name(self) -> None:
        old_name = self._person.name

        def rename(name: str) -> str:
            try:
                check_name(name)
            except InputError as error:
                return str(error)

            def work(_: Progress) -> str:
                belongings.rename(_surely(old_name), name)
                return "Renamed. Notes, trials tables, and exports that were already written, keep their words."

            self._run("Renaming", work, then=Person(name))
            return ""

        ask_text(self._page, f"Rename {old_name}", "New name or code", "Rename", rename)

    def _export_all(self, parent: str) -> None:
        folder = unused(Path(parent) / f"{self._person.name or 'sessions'}-export")

        def work(progress: Progress) -> str:
            warnings: list[str] = []
            belongings.export_all(_surely(self._person.name), folder, progress, warnings.append)
            return "\n".join([f"Wrote {folder}", *warnings])

        self._run("Exporting", work)

    def _ask_to_export(self, sessions: Sequence[str], what: str, ending: str) -> None:
        def write(name: str) -> None:
            def work(_: Progress) -> str:
                warnings: list[str] = []
                export_together([Path(session) for session in sessions], Path(name), True, warnings.append)
                return "\n".join([f"Wrote {name}", *warnings])

            self._run("Exporting", work)

        suggestion = home().absolute() / f"{self._person.name or 'unnamed'}-{what}.{ending}"
        ask_file(self._page, "Export", str(suggestion), write, saving=ending)

    def _find_what_to_erase(self) -> None:
        name = self._person.name
        self._navigator.behind(
            lambda _: belongings.belongings(_surely(name)), lambda paths: self._ask_to_erase(name, paths)
        )

    def _ask_to_erase(self, name: str, paths: Sequence[Path]) -> None:
        """The name must be typed, so that no stray Enter erases anyone."""
        word = name or "erase"
        files = sized(QPlainTextEdit("\n".join(map(str, paths)), readOnly=True, tabChangesFocus=True), 640, 160)
        typed = QLineEdit(placeholderText=f"Type {word} to confirm")

        def work(_: Progress) -> str:
            belongings.erase(paths)
            return "Erased."

        def erase() -> str:
            if typed.text().strip().casefold() != word.casefold():
                return f"Type {word} first."
            self._run("Erasing", work, then=Person(""))
            return ""

        words = Label(f"This deletes these files for good. {belongings.NOT_OURS}", tint=MUTED, wrap=True)
        Dialog(self._page, f"Erase everything about {name or UNNAMED.lower()}?", "Erase", erase, words, files, typed)
        typed.setFocus()

    def _open_rules(self) -> None:
        person = self._person

        def store(rules: Sequence[Rule]) -> str:
            try:
                save_rules(rules_path_of(person.name), checked_rules(rules))
            except InputError as error:
                return str(error)
            self._read_person()
            return ""

        def edit(setup: Setup) -> None:
            RulesEditor(self._page, setup, store, PastAlerts(person.name).history, self._page.card.record.own)

        self._navigator.behind(
            lambda _: setup_of(person.name, load_profile(person.profile) if person.profile else None), edit
        )
