"""Cases that hold only if both ends do their part, and so test whichever end is not ours."""

from mac.header import GrantKind
from mac.messages import AssignOnuId
from mac.timing import FRAME_PS, LOST_SYNC_HEADERS
from olt.activation.overlay import ALIGNED_PS
from olt.transceiver import CLEAN_IMAGE_DB
from phy.units import MS, NS
from ponemu.conform.bench import ACTIVATION_FRAMES, HOME, Bench
from ponemu.conform.case import Case
from ponemu.conform.monitor import GrantResponse
from ponemu.conform.verdict import CaseBlockedError, CaseFailedError, require

IMAGE_LIMIT_DB = CLEAN_IMAGE_DB + 3
"""The strongest image allowed: the OLT's own limit, with a margin for its measurement error."""

ORDER_FRAMES = 8
"""The frames allowed for an operator's command to reach the ONU and take effect."""

SHORT_TO2_FRAMES = 4


async def activation(bench: Bench) -> str:
    """The ONU gets an ONU-ID for its serial number, and sends a burst in a data grant."""
    require(await bench.operates(), bench.progress())
    return f"first data burst at {bench.data_bursts()[0].transmission.at_ps / MS:.3f} ms"


async def quiet_window(bench: Bench) -> str:
    """Activation also works by the conventional quiet windows."""
    measured = await activation(bench)
    require(bench.answers(GrantKind.QUIET_WINDOW), "it joined without a quiet window")
    return measured


async def ranging(bench: Bench) -> str:
    """Over 19.6 km, the serial number arrives within 5 ns and data bursts within 0.4 ns."""
    for _ in range(ACTIVATION_FRAMES):
        await bench.advance()
        _require_aligned_serial_numbers(bench)
        if bench.answers(GrantKind.DATA):
            return on_time(bench, [*bench.answers(GrantKind.DATA), *await bench.next_bursts(1)])
    raise CaseBlockedError(bench.progress())


async def frequency(bench: Bench) -> str:
    """A laser that runs free 420 MHz off is within 2 MHz in operation."""
    await bench.bring_up()
    return _on_frequency(bench, await bench.next_bursts(2))


async def iq_precompensation(bench: Bench) -> str:
    """A transmitter with skew, imbalance and quadrature error leaves an image of -32 dB or less."""
    await bench.bring_up()
    images_db = [burst.transmission.arrival.image_db for burst in await bench.next_bursts(1)]
    image_db = max(0.0 if one is None else one for one in images_db)
    measured = f"image at {image_db:.1f} dB"
    require(image_db <= IMAGE_LIMIT_DB, f"{measured}, above {IMAGE_LIMIT_DB:g} dB")
    return measured


async def tracking(bench: Bench) -> str:
    """After the fibre has warmed by 1.1 ns and the laser has drifted, bursts are aligned again."""
    await bench.bring_up()
    drift_hz = 3 * bench.profile.frequency_tolerance_hz
    drift_frames = MS // FRAME_PS
    bench.inject("temperature", change_k=25, time_constant_s=0.5e-3)
    bench.inject("laser_drift", mhz_per_s=drift_hz / 1e6 * 1e3)
    await bench.advance(drift_frames)
    bench.inject("laser_drift", mhz_per_s=0)
    await bench.advance(2 * drift_frames)
    bursts = await bench.next_bursts(2)
    _require_one_activation(bench)
    return f"{on_time(bench, bursts)}, {_on_frequency(bench, bursts)}"


async def loss_of_sync(bench: Bench) -> str:
    """After a cut shorter than TO2, the ONU is back in operation without joining again."""
    await bench.bring_up()
    repaired_ps = await _cut(bench, LOST_SYNC_HEADERS + 3)
    require(await bench.operates(), bench.progress(since_ps=repaired_ps))
    _require_one_activation(bench)
    return f"back after {_since_ms(bench, repaired_ps):.3f} ms"


async def long_cut(bench: Bench) -> str:
    """After a cut longer than TO2, the ONU joins anew."""
    await bench.bring_up()
    to2_frames = bench.monitor.frames[-1].header.parameters.to2_frames
    require(to2_frames == SHORT_TO2_FRAMES, f"the headers announce a TO2 of {to2_frames} frames")
    return await rejoins(bench, await _cut(bench, LOST_SYNC_HEADERS + to2_frames + 2))


async def power_cycle(bench: Bench) -> str:
    """An ONU that has lost power joins anew, although the OLT still knows its serial number."""
    await bench.bring_up()
    return await rejoins(bench, await _cycle_power(bench))


async def deactivate(bench: Bench) -> str:
    """On Deactivate_ONU-ID the ONU acknowledges, gives up its ONU-ID and joins anew."""
    await bench.bring_up()
    ordered_ps = bench.now_ps
    bench.inject("deactivate")
    is_acknowledged = await bench.until(lambda: bench.has_sent("Acknowledgment"), ORDER_FRAMES)
    require(is_acknowledged, "no Acknowledgment came")
    return await rejoins(bench, ordered_ps)


async def disable_enable(bench: Bench) -> str:
    """A disabled ONU stays dark, even through a power cycle, and joins anew once enabled."""
    await bench.bring_up()
    bench.inject("disable")
    await bench.advance(ORDER_FRAMES)
    dark_from_ps = bench.now_ps
    await bench.advance(ORDER_FRAMES)
    await _cycle_power(bench)
    await bench.advance(ORDER_FRAMES)
    if transmissions := bench.transmissions(dark_from_ps):
        raise CaseFailedError(f"while disabled, it sent {transmissions[0]}")
    bench.inject("enable")
    return await rejoins(bench, bench.now_ps)


def _require_aligned_serial_numbers(bench: Bench) -> None:
    """Fail if a serial number is mistimed. The nearest transmission counts as a grant's answer."""
    for observed in bench.monitor.grants:
        due_ps = observed.due_ps(bench.truth().round_trip_ps)
        if observed.grant.kind == GrantKind.SERIAL_NUMBER and due_ps + FRAME_PS < bench.now_ps:
            offsets_ps = (one.at_ps - due_ps for one in bench.transmissions())
            late_ps = min(offsets_ps, key=abs, default=FRAME_PS)
            is_answer = abs(late_ps) < FRAME_PS / 2
            problem = f"its serial number arrived {_lateness(late_ps)}"
            require(not is_answer or abs(late_ps) <= ALIGNED_PS, problem)


def on_time(bench: Bench, bursts: list[GrantResponse]) -> str:
    """Fail unless all these bursts are within the timing tolerance, and say how close they are."""
    late_ps = max((burst.late_ps for burst in bursts), key=abs)
    problem = f"a data burst arrived {_lateness(late_ps)}"
    require(abs(late_ps) <= bench.profile.timing_tolerance_ps, problem)
    return f"within {abs(late_ps) / NS:.3f} ns"


def _on_frequency(bench: Bench, bursts: list[GrantResponse]) -> str:
    error_hz = max(
        abs(
            burst.transmission.arrival.frequency_error_hz
            + burst.transmission.blocks[0].centre_hz
            - bench.profile.upstream.centres_hz[burst.observed.grant.subcarrier]
        )
        for burst in bursts
    )
    problem = f"a data burst was {error_hz / 1e6:.2f} MHz off its subcarrier"
    require(error_hz <= bench.profile.frequency_tolerance_hz, problem)
    return f"within {error_hz / 1e6:.2f} MHz"


def _lateness(late_ps: int) -> str:
    return f"{abs(late_ps) / NS:.2f} ns {'late' if late_ps > 0 else 'early'}"


def _since_ms(bench: Bench, since_ps: int) -> float:
    return (bench.data_bursts(since_ps)[0].transmission.at_ps - since_ps) / MS


def _require_one_activation(bench: Bench) -> None:
    alloc_ids = {message.alloc_id for message in bench.monitor.messages(AssignOnuId)}
    require(len(alloc_ids) == 1, "it had to join again")


async def _cut(bench: Bench, frames: int) -> int:
    bench.inject("cut_fibre")
    await bench.advance(frames)
    bench.inject("repair_fibre")
    return bench.now_ps


async def _cycle_power(bench: Bench) -> int:
    bench.inject("power_off")
    await bench.advance()
    bench.inject("power_on")
    return bench.now_ps


async def rejoins(bench: Bench, since_ps: int) -> str:
    """Fail unless the ONU operates again under a new Alloc-ID, and say how soon."""
    former = bench.data_bursts()[0].observed.grant.alloc_id
    require(await bench.operates(), bench.progress(since_ps=since_ps))
    burst = bench.data_bursts()[-1]
    require(burst.observed.grant.alloc_id != former, "it went on under its former Alloc-ID")
    return f"joined again in {(burst.transmission.at_ps - since_ps) / MS:.3f} ms"


_IMPAIRED = {"skew_ps": [6, -4], "imbalance_db": [1.5, -1], "phase_deg": [3, -2]}

CASES = (
    Case(activation),
    Case(quiet_window, olt={"activation": "quiet_window"}),
    Case(ranging, feeder_km=19, olt={"reach_km": [19, 20]}),
    Case(frequency, onus={HOME: {"laser_offset_mhz": -420}}, needs="onus.laser_offset_mhz"),
    Case(iq_precompensation, onus={HOME: {"tx_iq": _IMPAIRED}}, needs="onus.tx_iq"),
    Case(tracking, onus={HOME: {"traffic": {"packet_bytes": 1500}}}),
    Case(loss_of_sync),
    Case(long_cut, olt={"to2_frames": SHORT_TO2_FRAMES}),
    Case(power_cycle),
    Case(deactivate),
    Case(disable_enable),
)
