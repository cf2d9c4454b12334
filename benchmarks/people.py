"""The start page in a large clinic, against a small one."""

import os
import shutil
import time
from dataclasses import replace
from statistics import median

from benchmarks.setting import PERSON, scratch
from core.models.settings import Settings
from monitor.demo.participant import calibrate_participant, story
from monitor.session.plan import Plan
from monitor.session.running import Session
from monitor.sources.simulator import Simulation
from monitor.storage.profile_file import save_profile
from monitor.storage.session_writer import set_person


def _clinic(n_people, profile, session):
    """Ten sessions each. Every other person has no profile, so that their name must be read from a session."""
    (folder := scratch() / f"clinic-{n_people}").mkdir()
    for number in range(n_people):
        if number % 2 == 0:
            save_profile(profile, folder / f"P{number:03}.profile")
        set_person(session, f"P{number - 1:03}", f"P{number:03}")
        for day in range(10):
            shutil.copy(session, folder / f"2026-01-1{day}-100000-P{number:03}.session")
    return folder


def people():
    """500 people with 5,000 sessions, over 5 with 50: the time until the page is drawn, and until all are listed."""
    from PySide6.QtWidgets import QApplication

    from monitor.desktop.app import App

    small_cap = replace(PERSON, channels=("F3", "F4", "Cz", "Oz"), rate=128)
    profile = calibrate_participant(small_cap, Settings(), n_trials=8)
    Session(Simulation(small_cap, story, 5), Plan(store=(session := scratch() / "any.session"))).run()
    folders = {n_people: _clinic(n_people, profile, session) for n_people in (5, 500)}

    def wait_for(condition):
        while not condition():
            QApplication.processEvents()
            time.sleep(0.0005)

    def open_page(n_people):
        os.environ["EMOTION_MONITOR_HOME"] = str(folders[n_people])
        start = time.perf_counter()
        app = App()
        shell = app.navigator.shell
        shell.resize(1366, 768)
        shell.show()
        shell.grab()
        drawn = time.perf_counter() - start
        wait_for(lambda: shell.page.people.count() == n_people + 1)
        shell.grab()
        listed = time.perf_counter() - start
        return app, drawn, listed

    times = {5: [], 500: []}
    for n_people in (5, 500) * 7:
        app, *taken = open_page(n_people)
        times[n_people].append(taken)
        app.navigator.leave()
        app.navigator.shell.close()
    small, large = ([median(column) for column in zip(*times[n], strict=True)] for n in (5, 500))

    page = open_page(500)[0].navigator.shell.page
    n_found = 0
    for number in range(500):
        page.search.setText(f"p{number:03}")
        n_found += page.people.count() == 1
    return {
        "ratio": large[0] / small[0],
        "listed_ratio": large[1] / small[1],
        "drawn_ms": large[0] * 1e3,
        "listed_ms": large[1] * 1e3,
        "found": n_found,
    }
