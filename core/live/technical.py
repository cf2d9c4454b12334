"""The names of the technical alerts, which are about the instrument and not the person."""

NO_SIGNAL = "no-signal"
POOR_SIGNAL = "poor-signal"
OUTSIDE = "outside-calibration"
WRONG_CHANNELS = "wrong-channels"
RATE_MISMATCH = "rate-mismatch"
BEHIND = "falling-behind"
NOT_STORED = "not-stored"
UNLIKE_PROFILE = "unlike-profile"
NO_ESTIMATES = "no-estimates"
ANALYSIS_STOPPED = "analysis-stopped"
NOT_SHOWN = "not-shown"
NO_WARD = "no-ward"
SIGN_LOST = "sign-lost"
BASELINE_IN_DOUBT = "baseline-in-doubt"
ELECTRODES_LOST = "electrodes-lost"
BLINDING = NO_SIGNAL, WRONG_CHANNELS, NO_ESTIMATES, ANALYSIS_STOPPED  # with these, the last estimate is not current
TECHNICAL = (
    *BLINDING,
    POOR_SIGNAL,
    OUTSIDE,
    UNLIKE_PROFILE,
    RATE_MISMATCH,
    BEHIND,
    NOT_STORED,
    NOT_SHOWN,
    NO_WARD,
    SIGN_LOST,
    BASELINE_IN_DOUBT,
    ELECTRODES_LOST,
)
