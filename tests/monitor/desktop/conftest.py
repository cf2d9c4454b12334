import random

import pytest

from monitor.desktop.app import App
from tests.monitor.desktop.clinic import Volunteer


@pytest.fixture
def app(qtbot):
    random.seed(1)  # the order of the stimuli
    app = App()
    qtbot.addWidget(app.navigator.shell)
    app.navigator.shell.resize(1366, 768)
    app.navigator.shell.show()
    yield app
    app.navigator.leave()


@pytest.fixture
def volunteer():
    volunteer = Volunteer(speed=10)
    yield volunteer
    volunteer.leave()
