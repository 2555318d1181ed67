from itertools import combinations

from hypothesis import given, settings
from hypothesis import strategies as st

from mac.timing import GUARD_PS
from olt.frame.slots import SlotAllocator
from phy.units import NS, US

requests = st.tuples(
    st.sets(st.integers(0, 3), min_size=1), st.integers(0, 2000), st.integers(1, 500)
)


@settings(derandomize=True, deadline=None)
@given(st.lists(requests, max_size=25), st.sampled_from([4, 52]))
def test_each_reservation_is_the_earliest_that_a_plain_search_finds(wishes, grid_ns):
    slots, taken = SlotAllocator(), []

    def clashes(one, other):
        return one[0] & other[0] and one[1] < other[2] and other[1] < one[2]

    for lanes, earliest_ns, duration_ns in wishes:
        spans = (
            (lanes, start_ns * NS, (start_ns + duration_ns) * NS + GUARD_PS)
            for start_ns in range(0, 3001, grid_ns)
            if start_ns >= earliest_ns
        )
        expected = next((s for s in spans if not any(clashes(s, other) for other in taken)), None)
        start_ps = slots.reserve(lanes, earliest_ns * NS, 3 * US, duration_ns * NS, grid_ns * NS)
        assert start_ps == (expected and expected[1])
        taken += [expected] if expected else []
    assert not any(clashes(*pair) for pair in combinations(taken, 2))


def test_darkness_is_the_longest_stretch_free_on_every_subcarrier():
    slots = SlotAllocator()
    slots.reserve([0], 10 * US, 10 * US, 20 * US, NS)
    slots.reserve([1], 15 * US, 15 * US, 1 * US, NS)
    slots.reserve([2], 90 * US, 90 * US, 200 * US, NS)
    assert slots.longest_gap(0, 125 * US) == (30 * US + GUARD_PS, 90 * US)
    assert slots.longest_gap(125 * US, 250 * US) == (125 * US, 125 * US)
