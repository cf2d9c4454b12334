import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from monitor.sources.live.runs import RingBuffer


@given(st.integers(1, 20), st.lists(st.none() | st.integers(0, 50), max_size=30))
def test_behaves_as_a_list_that_drops_and_counts_its_oldest(capacity, steps):
    ring, model, written, dropped = RingBuffer(capacity, 2, int), [], 0, 0
    for count in [*steps, None]:
        if count is None:
            assert ring.read()[:, 1].tolist() == model
            model = []
        else:
            rows = np.arange(written, written + count)
            ring.write(np.column_stack([-rows, rows]))
            written, model = written + count, model + rows.tolist()
            dropped, model = dropped + max(0, len(model) - capacity), model[-capacity:]
        assert (len(ring), ring.overrun) == (len(model), dropped)
