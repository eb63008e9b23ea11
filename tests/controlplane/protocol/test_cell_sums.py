from array import array

from hypothesis import given
from hypothesis import strategies as st

from controlplane.protocol.cell_sums import tag_ranges
from node_agent.receipts import KEPT_TAGS, Receipts


def tags_of(cells):
    return array("q", [number << 16 | source for source, number in cells]).tobytes()


@given(st.lists(st.tuples(st.sampled_from([0, 1, 5, 511]), st.integers(1, 12)), unique=True))
def test_tags_in_any_order_make_the_fewest_ranges(cells):
    flat = tag_ranges(tags_of(cells))
    ranges = list(zip(flat[::3], flat[1::3], flat[2::3], strict=True))
    covered = [(source, n) for source, first, last in ranges for n in range(first, last + 1)]
    assert covered == sorted(cells)
    assert not any((source, last + 1) in cells for source, _, last in ranges)


def test_receipts_know_every_cell_whether_or_not_it_has_been_added_up():
    receipts, last = Receipts(), 2 * KEPT_TAGS + 5
    for number in range(1, last + 1):
        receipts.add_tags(tags_of([(3, number)]))
    assert receipts.has_cells(3, 1, last)
    assert not receipts.has_cells(3, 1, last + 1)
