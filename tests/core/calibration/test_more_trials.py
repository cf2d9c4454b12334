import pytest

from core.calibration.protocol import choose_more, lacking
from core.calibration.validation import Verdict
from core.dimensions import DIMENSIONS
from monitor.storage.protocol_file import load_protocol


@pytest.mark.parametrize("name", ["arousal", "valence", "dominance"])
@pytest.mark.parametrize(("side", "counts"), [("low", (1, 15)), ("high", (15, 1))])
def test_new_stimuli_are_chosen_mostly_for_the_scarce_side_but_never_for_it_alone(name, side, counts):
    protocol = load_protocol()
    verdicts = dict.fromkeys(DIMENSIONS, Verdict(True, 8, 8)) | {name: Verdict(False, *counts)}
    earlier = {each.name: dict.fromkeys(DIMENSIONS, 7 if side == "low" else 3) for each in protocol.stimuli}
    chosen = choose_more([*protocol.stimuli, *protocol.spares], earlier, verdicts)
    assert all(stimulus in protocol.spares for stimulus in chosen)
    assert (len(chosen), 5 <= sum(stimulus.aim[name] == side for stimulus in chosen) <= 7) == (8, True)
    assert lacking(verdicts) == [f"{side} {name}"]
