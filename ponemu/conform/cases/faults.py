"""Cases in which our end tampers with one message, the OLT restarts, or a rogue never stops."""

from mac.header import GrantKind
from mac.messages import AssignOnuId, DeactivateOnuId
from phy.units import MS
from ponemu.conform.bench import ACTIVATION_FRAMES, HOME, NEIGHBOUR, Bench
from ponemu.conform.case import Case
from ponemu.conform.cases.both_ends import ORDER_FRAMES, on_time, rejoins
from ponemu.conform.verdict import CaseBlockedError, require

SEARCH_FRAMES = 128
"""The time to find a continuous rogue among three ONUs, and to let the others in again."""


async def lost_assignment(bench: Bench) -> str:
    """If two Assign_ONU-ID messages are lost, a third gives the ONU its ID without a new try."""
    bench.inject("tamper", message=AssignOnuId.title, effect="drop", count=2)
    operates = await bench.operates()
    _require_tampered(bench)
    require(operates, bench.progress())
    require(len(bench.answers(GrantKind.SERIAL_NUMBER)) == 1, "it had to register again")
    return f"first data burst at {bench.data_bursts()[0].transmission.at_ps / MS:.3f} ms"


async def olt_restart(bench: Bench) -> str:
    """After a short restart of the OLT, the ONU joins anew within 3 ms, and nothing collides."""
    await bench.bring_up()
    bench.skip_unless_offered("restart")
    since_ps = bench.now_ps
    bench.network.inject("restart_olt", down_ms=0.1)
    await bench.advance(ORDER_FRAMES)
    measured = await rejoins(bench, since_ps)
    require(bench.now_ps - since_ps <= 3 * MS, measured)
    require(not bench.network.result()["collisions"], "bursts collided")
    return measured


async def repeated_delay(bench: Bench) -> str:
    """A Ranging_Time that comes twice leaves the ONU's bursts on time."""
    bench.inject("tamper", message="Ranging_Time", effect="repeat", count=10**6)
    operates = await bench.operates()
    _require_tampered(bench)
    require(operates, bench.progress())
    return on_time(bench, await bench.next_bursts(2))


async def lost_deactivation(bench: Bench) -> str:
    """It repeats a Deactivate_ONU-ID that was lost."""
    await bench.bring_up()
    bench.inject("tamper", message=DeactivateOnuId.title, effect="drop")
    bench.inject("deactivate")
    is_acknowledged = await bench.until(lambda: bench.has_sent("Acknowledgment"), 2 * ORDER_FRAMES)
    _require_tampered(bench)
    require(is_acknowledged, "it never sent Deactivate_ONU-ID again")
    return f"sent {len(bench.monitor.messages(DeactivateOnuId))} times"


async def continuous_rogue(bench: Bench) -> str:
    """It stops an ONU whose light never ends, and leaves the two others in operation."""
    for onu in _THREE:
        await bench.bring_up(onu)
    bench.skip_unless_offered("elimination")
    since_ps = bench.now_ps
    bench.inject("rogue", mode="continuous")
    wanted = ["stopped", "operation", "operation"]

    def states() -> list[str]:
        return [bench.network.onu(onu)["state"] for onu in _THREE]

    await bench.until(lambda: states() == wanted, SEARCH_FRAMES)
    settled_ms = (bench.now_ps - since_ps) / MS
    await bench.advance(ACTIVATION_FRAMES // 2)  # the search may have been at a step, not its end
    require(states() == wanted, f"the rogue and the others ended in {', '.join(states())}")
    return f"stopped after {settled_ms:.3f} ms"


def _require_tampered(bench: Bench) -> None:
    if not bench.network.events("tampered"):
        raise CaseBlockedError(f"the message never came: {bench.progress()}")


_THREE = (HOME, f"{NEIGHBOUR}1", f"{NEIGHBOUR}2")

FOR_BOTH = (Case(lost_assignment), Case(olt_restart))
FOR_AN_ONU = (Case(repeated_delay),)
FOR_AN_OLT = (
    Case(lost_deactivation),
    Case(continuous_rogue, onus={onu: {"drop_km": 0.3 * n} for n, onu in enumerate(_THREE, 1)}),
)
