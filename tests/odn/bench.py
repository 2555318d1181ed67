"""A plant whose nodes are played by the test."""

import math
from dataclasses import replace

import numpy as np

from odn import OLT, Budget, OnuSpec, Optics, Plant, PlantSpec
from phy.block import Block
from phy.node import Band, Capture, Command, Label, Listen, Transmit
from phy.randomness import complex_noise, keyed_rng
from phy.units import MS, to_db

NOISELESS = Budget(sensitivity_dbm=-math.inf)
PURE = Optics(linewidth_hz=0)
CLEAN = PlantSpec(olt=PURE, upstream=NOISELESS, downstream=NOISELESS)


def onu(**fields):
    """An ONU whose lasers have no phase noise unless it is asked for."""
    return OnuSpec(**{"linewidth_hz": 0} | fields)


def signal(start_ps, rate_hz, centre_hz, count, *, fill=1.0, seed=0):
    """A block of 1 mW: Gaussian, and flat over the share `fill` of its rate."""
    bins = complex_noise(keyed_rng(seed, "signal", count), (2, count))
    samples = np.fft.ifft(bins * (np.abs(np.fft.fftfreq(count)) <= fill / 2))
    samples /= math.sqrt(np.sum(np.abs(samples) ** 2) / count)
    return Block(start_ps, rate_hz, centre_hz, samples.astype(np.complex64))


def carrier(start_ps, rate_hz, count, centre_hz=0.0):
    return Block(start_ps, rate_hz, centre_hz, np.full((2, count), 0.5**0.5, np.complex64))


def send(*blocks):
    return Transmit(blocks, Label("test"))


def listen(start_ps, duration_ps, rate_hz=20e9, centre_hz=0.0, trigger=None, tag="test"):
    return Listen(tag, start_ps, duration_ps, (Band(centre_hz, rate_hz),), trigger)


def power_mw(samples):
    return float(np.mean(np.abs(samples) ** 2) * 2)


def error_db(found, expected):
    return to_db(power_mw(found - expected) / power_mw(expected))


class Bench:
    """Actions are written on the plant's clock, and moved to each node's own."""

    def __init__(self, spec=CLEAN, seed=1, **onus):
        self.plant = Plant(spec, seed)
        self.onus = onus
        for name, one in onus.items():
            self.plant.add_onu(name, one)
        for node in self.plant.nodes:
            self.plant.set_power(node, True)
        self.run(0)

    def epoch_ps(self, node):
        return self.plant.truth(node).epoch_ps

    def delay_ps(self, node):
        return round(self.plant.truth(node).round_trip_ps / 2)

    def on_own_clock(self, node, action):
        epoch_ps = self.epoch_ps(node)
        match action:
            case Transmit(blocks):
                moved = tuple(replace(one, start_ps=one.start_ps + epoch_ps) for one in blocks)
                return replace(action, blocks=moved)
            case Listen(trigger=trigger):
                if trigger and trigger.until_ps is not None:
                    trigger = replace(trigger, until_ps=trigger.until_ps + epoch_ps)
                return replace(action, start_ps=action.start_ps + epoch_ps, trigger=trigger)
        return action

    def step(self, node):
        self.plant.command(node, Command("turn"))
        (step,) = self.plant.next_steps(self.plant.now_ps)
        return step

    def do(self, node, *actions):
        return self.plant.apply(self.step(node), [self.on_own_clock(node, a) for a in actions])

    def run(self, until_ps=None):
        """Every capture until then, by node and tag, as blocks on the plant's clock."""
        until_ps = self.plant.now_ps + 5 * MS if until_ps is None else until_ps
        heard = {}
        while steps := self.plant.next_steps(until_ps):
            for step in steps:
                for one in step.inputs:
                    if isinstance(one, Capture):
                        epoch_ps = step.now_ps - step.time_ps
                        heard[step.node, one.tag] = [
                            replace(block, start_ps=block.start_ps - epoch_ps)
                            for block in one.blocks
                        ]
        return heard

    def capture(self, node=OLT):
        (block,) = self.run()[node, "test"]
        return block
