from hypothesis import given
from hypothesis import strategies as st

from node_agent.receipts import Receipts

spans = st.tuples(st.integers(1, 30), st.integers(0, 5)).map(lambda s: (s[0], s[0] + s[1]))


@given(st.lists(spans, max_size=8), spans)
def test_runs_of_cells_add_up_in_any_order(runs, asked):
    receipts, came = Receipts(), set()
    for first, last in runs:
        receipts.add_cells([2, first, last])
        came.update(range(first, last + 1))
    assert receipts.has_cells(2, *asked) == came.issuperset(range(asked[0], asked[1] + 1))
    assert not receipts.has_cells(1, *asked)
