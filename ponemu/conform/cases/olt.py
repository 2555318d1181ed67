"""Cases for an OLT that faces our ONUs, some of which are made to misbehave."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

from mac.header import NO_WINDOW, GrantKind
from mac.messages import AssignOnuId, RegistrationResponse, SerialNumberOnu
from mac.ploam import Ploam
from mac.profiles import PROFILES
from mac.timing import FRAME_PS, LOST_BURSTS
from onu.config import OnuConfig
from onu.node import Onu
from phy.block import Block
from phy.node import Node
from phy.units import MS, NS, amplitude_of
from ponemu.conform.bench import ACTIVATION_FRAMES, HOME, NEIGHBOUR, Bench
from ponemu.conform.case import Case
from ponemu.conform.instruments import WRONG_KEY, FaultInjector
from ponemu.conform.verdict import CaseBlockedError, require

IDLE_FRAMES = 16
GRID_TOLERANCE_PS = 1 * NS
TRAFFIC_ROUNDS = 4
DELIVERY_FRAMES = 4
VERDICT_FRAMES = 8
MISALIGNMENT_PS = 20 * NS
SHARED_SERIAL = "PEMU00000001"
CROWD = {
    f"{NEIGHBOUR}{number}": {"drop_km": 0.3 * number, "laser_offset_mhz": -130 * number}
    for number in (1, 3)
}


async def headers(bench: Bench) -> str:
    """With no ONU on, headers keep their count and their grid, open windows and answer nobody."""
    await bench.advance(IDLE_FRAMES)
    frames = bench.monitor.frames
    require(len(frames) > 1, f"{len(frames)} headers could be read in {IDLE_FRAMES} frames")
    for frame, following in pairwise(frames):
        before, after = frame.header.parameters, following.header.parameters
        require(after.frame == before.frame + 1, f"header {after.frame} followed {before.frame}")
        off_ps = following.start_ps - frame.start_ps - before.gap_frames * FRAME_PS
        problem = f"header {after.frame} came {off_ps / NS:.1f} ns off its announced time"
        require(abs(off_ps) <= GRID_TOLERANCE_PS, problem)
    require(all(all(frame.ploams) for frame in frames), "a message has a wrong MIC or type")
    windows = [one for one in bench.monitor.grants if one.grant.kind == GrantKind.REGISTRATION]
    require(windows, "no registration window opened")
    require(not bench.monitor.messages(RegistrationResponse), "it answered a code that nobody sent")
    return f"{len(frames)} headers, {len(windows)} windows"


async def traffic(bench: Bench) -> str:
    """It grants the service that an ONU reports: no packet waits longer than four frames."""
    await bench.bring_up()
    for _ in range(TRAFFIC_ROUNDS):
        handed = len(bench.monitor.packets[HOME])
        await bench.advance(DELIVERY_FRAMES)
        sent = sum(one.fields["count"] for one in bench.network.events("packets_sent", node=HOME))
        require(sent >= handed, f"{handed - sent} of {handed} packets still waited for a grant")
    return f"{sent} packets granted"


async def crowd(bench: Bench) -> str:
    """Three ONUs that join at once get different ONU-IDs, and no two of their bursts collide."""
    onus = [HOME, *CROWD]
    await bench.until(lambda: all(bench.data_bursts(onu=onu) for onu in onus), ACTIVATION_FRAMES)
    for onu in onus:
        require(bench.data_bursts(onu=onu), bench.progress(onu))
    await bench.advance(VERDICT_FRAMES)
    onu_ids = [bench.network.onu(onu)["onu_id"] for onu in onus]
    require(len(set(onu_ids) - {None}) == len(onus), f"the ONU-IDs are {onu_ids}")
    collisions = bench.network.result()["collisions"]
    require(not collisions, f"{collisions} bursts collided")
    return f"ONU-IDs {', '.join(map(str, onu_ids))}"


async def back_off(bench: Bench) -> str:
    """It announces `answered_window`, so that an ONU whose signal was lost can try again."""
    bench.inject("drop_messages", direction="upstream", probability=1)
    if not await bench.until(lambda: bench.transmissions(), ACTIVATION_FRAMES):
        raise CaseBlockedError(bench.progress())
    retried = await bench.until(lambda: len(bench.transmissions()) > 1, ACTIVATION_FRAMES)
    answered = {frame.header.parameters.answered_window for frame in bench.monitor.frames}
    is_told = retried and answered != {NO_WINDOW}  # untold, it tries again too, but only after TO1
    require(is_told, "the ONU was never told that its window had been answered")
    bench.inject("drop_messages", direction="upstream", probability=0)
    await bench.bring_up()
    return f"in after {len(bench.answers(GrantKind.REGISTRATION))} attempts"


async def shared_code(bench: Bench) -> str:
    """It answers neither of two ONUs that send one code in one window."""
    await bench.until(lambda: len(bench.transmissions()) > 2, ACTIVATION_FRAMES)
    answered = bench.monitor.messages(RegistrationResponse)
    require(not answered, "it answered a code that two ONUs had sent")
    bench.inject("power_off", NEIGHBOUR)
    await bench.bring_up()
    return "answered only once the code had one sender"


async def misaligned_serial(bench: Bench) -> str:
    """It gives no ONU-ID to an ONU whose serial number arrives 20 ns late."""
    return await _is_kept_out(bench, "arrived 20 ns late")


async def wrong_mic(bench: Bench) -> str:
    """It gives no ONU-ID to an ONU whose serial number has a wrong MIC."""
    return await _is_kept_out(bench, "had a wrong MIC")


async def duplicate_serial(bench: Bench) -> str:
    """It refuses a second ONU with the serial number of one in operation, which goes on."""
    await bench.bring_up()
    since_ps = bench.now_ps
    bench.inject("power_on", NEIGHBOUR)
    await _await_verdict(bench, NEIGHBOUR)
    require(not bench.monitor.messages(AssignOnuId, since_ps), "it let the duplicate in")
    require(await bench.operates(frames=VERDICT_FRAMES), "the first ONU lost its grants")
    return "refused"


async def lease(bench: Bench) -> str:
    """The ONU-ID of an ONU that has fallen silent goes to no other while its lease runs."""
    await bench.bring_up()
    bench.inject("cut_fibre")
    await bench.advance(2 * LOST_BURSTS)
    bench.inject("power_on", NEIGHBOUR)
    await bench.bring_up(NEIGHBOUR)
    held, given = (bench.network.onu(onu)["onu_id"] for onu in (HOME, NEIGHBOUR))
    require(held != given, f"two ONUs hold the ONU-ID {held}")
    return f"the newcomer got ONU-ID {given}"


async def rogue_onu(bench: Bench) -> str:
    """It disables an ONU that sends bursts outside its grants."""
    await bench.bring_up()
    since_ps = bench.now_ps
    bench.inject("rogue")

    def is_stopped() -> bool:
        return bool(bench.network.events("state", node=HOME, state="stopped"))

    require(await bench.until(is_stopped, ACTIVATION_FRAMES), "the rogue ONU was never disabled")
    return f"stopped after {(bench.now_ps - since_ps) / MS:.3f} ms"


async def _await_verdict(bench: Bench, onu: str) -> None:
    sends = partial(bench.answers, GrantKind.SERIAL_NUMBER, 0, onu)
    if not await bench.until(sends, ACTIVATION_FRAMES):
        raise CaseBlockedError(f"{onu} was never asked for its serial number")
    await bench.advance(VERDICT_FRAMES)


async def _is_kept_out(bench: Bench, flaw: str) -> str:
    await _await_verdict(bench, HOME)
    problem = f"it gave an ONU-ID to a serial number that {flaw}"
    require(not bench.monitor.messages(AssignOnuId), problem)
    return f"no ONU-ID in {len(bench.answers(GrantKind.SERIAL_NUMBER))} attempts"


def _same_seed_onu(config: OnuConfig) -> Node:
    """Build an ONU with a fixed seed, so that two of them draw the same codes."""
    return Onu(replace(config, seed=0))


def _late_onu(config: OnuConfig) -> Node:
    def delayed(block: Block) -> Block:
        return replace(block, start_ps=block.start_ps + MISALIGNMENT_PS)

    return FaultInjector(Onu(config), GrantKind.SERIAL_NUMBER.label, delayed)


def _wrong_mic_onu(config: OnuConfig) -> Node:
    """Build an ONU whose serial number has a wrong MIC. Its case must offer a single code."""
    forged = Ploam(SerialNumberOnu(config.serial, 0, 0)).pack(WRONG_KEY)
    samples = PROFILES[config.profile].registration.serial_modem.modulate(forged, 0)
    amplitude = amplitude_of(config.launch_dbm + config.registration_level_db)

    def swapped(block: Block) -> Block:
        return replace(block, samples=samples).scaled(amplitude)

    return FaultInjector(Onu(config), GrantKind.SERIAL_NUMBER.label, swapped)


_LATER = {"drop_km": 0.2, "laser_offset_mhz": -250, "power_on_ms": None}

CASES = (
    Case(headers, onus={HOME: {"power_on_ms": None}}),
    Case(traffic, onus={HOME: {"traffic": {"packet_bytes": 200, "interval_us": 50}}}),
    Case(crowd, onus={name: {**keys, "traffic": {}} for name, keys in {HOME: {}, **CROWD}.items()}),
    Case(back_off),
    Case(
        shared_code,
        onus={NEIGHBOUR: {"drop_km": 0.2}},
        factories={HOME: _same_seed_onu, NEIGHBOUR: _same_seed_onu},
    ),
    Case(misaligned_serial, factories={HOME: _late_onu}),
    Case(wrong_mic, olt={"codes": 1}, factories={HOME: _wrong_mic_onu}),
    Case(
        duplicate_serial,
        onus={HOME: {"serial": SHARED_SERIAL}, NEIGHBOUR: {**_LATER, "serial": SHARED_SERIAL}},
    ),
    Case(lease, onus={NEIGHBOUR: _LATER}),
    Case(rogue_onu),
)
