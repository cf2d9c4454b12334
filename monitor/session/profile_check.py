"""Gathering the rated trials of a check of the profile, and settling it."""

from collections.abc import Mapping

from core.calibration.validation import without_validation
from core.errors import listed
from core.live.events import NOW, Notice
from core.live.identity import CheckTrial, confirmed_dimensions
from core.live.items import ProfileChecked
from monitor.session.running import Session

_FEWEST_TRIALS = 4  # with usable signal, for the check to decide anything


class ProfileCheck:
    """One check. Its methods must be called on the session's analysis thread."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._values: Mapping[str, float] = {}  # of the trial that waits for its ratings
        self._trials: list[CheckTrial] = []

    def hold_trial(self, start: float) -> None:
        """Take the signal from `start` until now as the next trial."""
        pipeline = self._session.pipeline
        self._values = pipeline.estimator.recent_values(start) if pipeline and pipeline.estimator else {}

    def rate_trial(self, ratings: Mapping[str, float]) -> None:
        """Give the held trial its ratings. One without usable signal is dropped."""
        if self._values:
            self._trials.append(CheckTrial(self._values, ratings))

    def finish(self) -> None:
        """Confirm the profile, or withdraw the validation of the dimensions that failed, and log which."""
        session = self._session
        setup = session.pipeline.setup() if session.pipeline else None
        if setup is None or setup.profile is None or len(self._trials) < _FEWEST_TRIALS:
            session.request(
                Notice(NOW, "The check decided nothing: too few of its trials had good signal. Try it again.")
            )
            return
        estimator = session.pipeline.estimator if session.pipeline else None
        assert estimator
        verdicts = without_validation(estimator.profile.verdicts, estimator.withdrawn)
        validated = [name for name, verdict in verdicts.items() if verdict.validated]
        passed = confirmed_dimensions(setup.profile, self._trials)
        confirmed = [name for name in validated if name in passed]
        withdrawn = [name for name in validated if name not in passed]
        session.request(ProfileChecked(tuple(withdrawn)))
        text = f"The check confirmed {listed(confirmed) or 'no dimension'}."
        if withdrawn:
            text += f" Not validated for this session: {listed(withdrawn)}. Calibrate again to watch them."
        session.request(Notice(NOW, text))
