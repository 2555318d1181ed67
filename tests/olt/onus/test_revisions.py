from hypothesis import given, settings
from hypothesis import strategies as st

from mac.link import LinkSettings
from mac.messages import RangingTime
from olt.onus.revisions import Revisions

INITIAL = LinkSettings(downstream_subcarrier=3)

changes = st.fixed_dictionaries(
    {},
    optional={
        "equalisation_ps": st.sampled_from([-7, 1000]),
        "laser_hz": st.sampled_from([0.0, 5e6]),
        "downstream_subcarrier": st.sampled_from([3, 4]),
    },
)


@settings(derandomize=True)
@given(st.lists(st.tuples(changes, st.booleans(), st.booleans()), max_size=30))
def test_one_heard_header_brings_the_onu_up_to_date_whatever_was_lost(steps):
    link, held, revision = Revisions(INITIAL), INITIAL, 0
    for change, header_heard, burst_heard in steps:
        link.revise(**change)
        if header_heard:
            for message in link.unconfirmed_messages():
                held, revision = held.updated(message), link.number
            assert held == link.current
        assert held.downstream_subcarrier in link.downstream_subcarriers
        if burst_heard:
            assert link.confirm(revision) == held


def test_nothing_is_repeated_once_it_is_confirmed_and_numbers_wrap():
    link = Revisions(INITIAL)
    for delay_ps in range(300):
        link.revise(equalisation_ps=delay_ps)
        assert link.unconfirmed_messages() == [RangingTime.absolute(delay_ps), link.current.check]
        link.confirm(link.number)
        assert link.unconfirmed_messages() == []
    assert link.number == 300 - 256
