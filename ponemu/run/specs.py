"""Splits a scenario in two: the truth, for the plant, and each node's own settings."""

from typing import Any

from mac.config import NodeConfig
from odn import OnuSpec, Optics, PlantSpec
from phy.iq.model import DualIq, EchoRipple, IqImpairment
from phy.randomness import derive_seed, keyed_rng
from phy.units import US
from ponemu.rpc.nodes import config_from
from ponemu.run.scoring.packets import PacketClock
from ponemu.scenario import Scenario, nodes
from ponemu.scenario.names import OLT
from ponemu.scenario.obstacles import budgets


def plant_spec(scenario: Scenario) -> PlantSpec:
    """Return the plant's description of the feeder, the loss budgets and the OLT's optics."""
    plant, (upstream, downstream) = scenario.plant, budgets(scenario)
    return PlantSpec(
        feeder_km=plant.feeder_km,
        split=plant.split,
        carries_descriptions=scenario.fidelity == "abstract",
        olt=Optics(
            **_optics(scenario.olt),
            oscillator_linewidth_hz=_scaled(scenario.olt.lo_linewidth_khz, 1e3),
            tx_bandwidth_hz=_scaled(scenario.olt.tx_bandwidth_ghz, 1e9),
        ),
        upstream=upstream,
        downstream=downstream,
    )


def onu_spec(onu: nodes.OnuSection) -> OnuSpec:
    """Return the plant's description of one ONU's path and optics."""
    return OnuSpec(
        **_optics(onu),
        drop_km=onu.drop_km,
        extra_loss_db=onu.extra_loss_db,
        snr_db=onu.snr_db,
        laser_offset_hz=onu.laser_offset_mhz * 1e6,
        lo_offset_hz=(onu.lo_offset_mhz or 0.0) * 1e6,
        lo_mismatch_m=onu.lo_mismatch_m,
        lo_power_dbm=onu.lo_power_dbm,
        rx_bandwidth_hz=_scaled(onu.rx_bandwidth_ghz, 1e9),
    )


def packet_clock(scenario: Scenario, onu: nodes.OnuSection) -> PacketClock:
    """Return the clock of an ONU's traffic.

    Its phase is random, since a user's traffic is not aligned with frames.
    """
    interval_ps = round((onu.traffic or nodes.TrafficSection()).interval_us * US)
    phase_ps = keyed_rng(scenario.seed, onu.name, "traffic").integers(interval_ps)
    return PacketClock(interval_ps, int(phase_ps))


def olt_config(scenario: Scenario) -> NodeConfig:
    """Return the settings that the OLT is given."""
    downstream = scenario.downstream and scenario.downstream.model_dump()
    settings = scenario.olt.model_dump() | {"downstream": downstream}
    return config_from(OLT, settings | _line_settings(scenario, OLT))


def onu_config(scenario: Scenario, onu: nodes.OnuSection) -> NodeConfig:
    """Return the settings that an ONU is given."""
    settings = onu.model_dump()
    settings["service"] = settings["traffic"]
    settings["phase_recovery"] = (scenario.downstream or nodes.DownstreamSection()).phase_recovery
    settings["ploam_key"] = onu.ploam_key or scenario.olt.ploam_key
    return config_from(onu.name, settings | _line_settings(scenario, onu.name))


def _line_settings(scenario: Scenario, name: str) -> dict[str, Any]:
    return {
        "profile": scenario.profile,
        "fidelity": scenario.fidelity,
        "seed": derive_seed(scenario.seed, "node", name),
        "launch_dbm": scenario.plant.launch_dbm,
        "iq_estimator": scenario.olt.iq_estimator,
    }


def _optics(node: nodes.OltSection | nodes.OnuSection) -> dict[str, Any]:
    return {
        "linewidth_hz": node.linewidth_khz * 1e3,
        "tx_iq": _dual_iq(node.tx_iq),
        "rx_iq": _dual_iq(node.rx_iq),
    }


def _scaled(value: float | None, unit: float) -> float | None:
    return None if value is None else value * unit


def _dual_iq(iq: nodes.IqSection) -> DualIq:
    def impairment(i: int) -> IqImpairment:
        ripple = None
        if isinstance(iq, nodes.TransmitterIqSection) and (iq.ripple_db[i] or iq.ripple_deg[i]):
            ripple = EchoRipple(iq.ripple_db[i], iq.ripple_deg[i], iq.ripple_period_ghz * 1e9)
        return IqImpairment(iq.skew_ps[i], iq.imbalance_db[i], iq.phase_deg[i], ripple)

    return impairment(0), impairment(1)
