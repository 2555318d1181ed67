"""A drop fibre is cut for longer than TO2, and then repaired."""

import asyncio

import ponemu


async def main() -> None:
    async with ponemu.open_network({"onus": [{"name": "farm", "drop_km": 18}]}) as network:
        await network.wait_for_state("farm", "operation")

        network.inject("cut_fibre", "farm")
        await network.wait_for_event("alarm", kind="loss_of_bursts", timeout_ms=3)
        await network.wait_for_event("state", node="farm", cause="to2_expired", timeout_ms=5)

        network.inject("repair_fibre", "farm")
        await network.wait_for_state("farm", "operation", timeout_ms=5)

    for change in network.events("state", node="farm"):
        print(
            f"{change.time_ps / 1e9:6.3f} ms  {change.fields['state']} ({change.fields['cause']})"
        )
    assert network.onu("farm")["activations"] == 2


if __name__ == "__main__":
    asyncio.run(main())
