"""A street of ONUs joins, a house at a time and then all the rest at once, beside live traffic."""

import asyncio

import ponemu

HOUSE = {
    "drop_km": {"uniform": [0, 20]},
    "laser_offset_mhz": {"uniform": [-500, 500]},
    "tx_iq": {"skew_ps": {"uniform": [-15, 15]}, "imbalance_db": {"uniform": [-3, 3]}},
}


async def main() -> None:
    async with ponemu.open_network(seed=1, transport="grpc") as network:
        await network.add_onu("shop", drop_km=4, traffic={"packet_bytes": 256, "interval_us": 125})
        await network.wait_for_state("shop", "operation", timeout_ms=3)

        await network.add_onu("corner", **HOUSE)
        await network.wait_for_state("corner", "operation", timeout_ms=3)

        await network.add_onu("house", count=4, **HOUSE)
        await network.wait_for_state("house", "operation", timeout_ms=10)

    for name, onu in network.result()["onus"].items():
        print(f"{name:8} ONU-ID {onu['onu_id']}, joined in {onu['activation_ms']:.2f} ms")
    upstream = network.onu("shop")["upstream"]
    print(
        f"shop: {upstream['packets_delivered']} packets delivered, {upstream['packets_lost']} lost"
    )
    assert upstream["packets_lost"] == 0


if __name__ == "__main__":
    asyncio.run(main())
