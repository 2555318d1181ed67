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
        start_ps = slots.find(lanes, earliest_ns * NS, 3 * US, duration_ns * NS, grid_ns * NS)
        assert start_ps == (expected and expected[1])
        if expected:
            slots.take(lanes, start_ps, duration_ns * NS)
            taken.append(expected)
    assert not any(clashes(*pair) for pair in combinations(taken, 2))


def test_a_gap_is_ended_by_a_slot_of_its_own_or_by_the_start_of_one_that_leaks_into_it():
    slots = SlotAllocator()
    slots.take([0], 10 * US, 20 * US)
    slots.take([1], 15 * US, 1 * US)
    slots.take([2], 90 * US, 200 * US)
    assert slots.longest_gap(0, [], 0, 125 * US) == (30 * US + GUARD_PS, 125 * US)
    assert slots.longest_gap(0, [1, 2], 0, 125 * US) == (30 * US + GUARD_PS, 90 * US)
    assert slots.longest_gap(2, [], 125 * US, 250 * US) == (125 * US, 125 * US)
