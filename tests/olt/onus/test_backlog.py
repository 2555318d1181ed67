import math

import pytest

from mac.messages import ServiceReport
from olt.onus.backlog import Backlog
from phy.units import NS


@pytest.mark.parametrize("phase_ps", [0, 3_000, 6_999])
@pytest.mark.parametrize("granted", [5, 14, 40])
def test_it_follows_a_real_queue_whose_reports_come_three_grants_late(phase_ps, granted):
    backlog, sent, reports = Backlog(), 0, []
    backlog.note_service(ServiceReport(packet_bytes=100, interval_ns=7))
    for number in range(60):
        time_ps = 100 * NS * number
        queued = 200 + (time_ps + phase_ps) // (7 * NS) - sent
        if number > 3:
            assert (
                math.floor(backlog.at(time_ps)) - 1 <= queued <= math.ceil(backlog.at(time_ps)) + 1
            )
        backlog.note_grant(number, time_ps, granted)
        sent += min(queued, granted)
        reports.append((number, max(queued - granted, 0) * backlog.packet_symbols))
        if len(reports) > 3:
            backlog.note_report(*reports.pop(0))
