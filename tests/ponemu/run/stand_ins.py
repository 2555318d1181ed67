"""Nodes that do next to nothing, for testing the host without the cost of a real line."""

from phy.node import Command, Event, Packet, Wake, WakeAt
from phy.units import US


class Ticker:
    """Logs its commands, drops its packets, and ticks. An ONU operates from its second tick."""

    def __init__(self, config, period_ps=100 * US):
        self.config, self.period_ps, self.ticks = config, period_ps, 0

    def step(self, now_ps, inputs):
        actions = []
        for item in inputs:
            match item:
                case Command(name, arguments):
                    actions.append(Event("obeyed", {"command": name, **arguments}))
                    if name == "power_on":
                        self.ticks = 0
                        actions.append(WakeAt("tick", now_ps + self.period_ps))
                    elif name == "power_off":
                        actions.append(Event("state", {"state": "off"}))
                case Wake():
                    self.ticks += 1
                    actions += [Event("tick"), WakeAt("tick", now_ps + self.period_ps)]
                    if self.ticks == 2:
                        actions.append(Event("state", {"state": "operation", "onu_id": 1}))
                case Packet(sequence):
                    actions.append(Event("packets_dropped", {"first": sequence, "count": 1}))
        return actions


class Failing(Ticker):
    """At its third tick it returns `mistake(now_ps)`."""

    def __init__(self, config, mistake):
        super().__init__(config)
        self.mistake = mistake

    def step(self, now_ps, inputs):
        actions = super().step(now_ps, inputs)
        return [self.mistake(now_ps)] if self.ticks == 3 else actions


TICKERS = {"olt": Ticker, "*": Ticker}
