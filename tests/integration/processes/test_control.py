"""`ponemu run --live`, steered by `ponemu ctl` and by plain gRPC."""

import asyncio
import json

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc
from typer.testing import CliRunner

from ponemu.cli.app import build_app
from ponemu.rpc.generated import control_pb2, control_pb2_grpc
from tests.integration.processes.lab import ENDLESS, PATIENCE_S, ending, free_address, until

SHORT = {"onus": [{"name": "a", "drop_km": 1}], "olt": {"reach_km": [0, 4]}, "duration_ms": 0.1}


async def ctl(address, line, status=0):
    arguments = ["ctl", *line.split(), "--connect", address]
    done = await asyncio.to_thread(CliRunner().invoke, build_app(), arguments)
    assert done.exit_code == status, done.output
    return done.output


async def address_of(lab):
    return (await until(lambda: lab.read("processes.json")))["address"]


async def test_ctl_steers_a_network_past_the_end_of_its_scenario(lab):
    plant = await lab.start_plant("run", SHORT, "--paused")
    address = await address_of(lab)

    async def states_after(*lines):
        for line in lines:
            await ctl(address, line)
        onus = json.loads(await ctl(address, "onu list --json"))
        return {name: onu["state"] for name, onu in onus.items()}

    assert "paused at 0.000 ms" in await ctl(address, f"status --attach-timeout {PATIENCE_S}")
    both = {"a": "operation", "b": "operation"}
    assert await states_after("onu add b drop_km=3 tx_iq.skew_ps=5", "step 2") == both
    shown = json.loads(await ctl(address, "onu show b"))
    assert shown["estimate"]["tx_iq"]["skew_ps"] == pytest.approx([5, 5], abs=0.5)
    orders = ("onu power-off a", f"onu disable {shown['serial']}", "step 0.5")
    assert await states_after(*orders) == {"a": "off", "b": "stopped"}
    await ctl(address, "inject tamper onu=a message=Assign_ONU-ID effect=drop")
    assert await states_after("onu power-on a", "onu enable b", "step 2.5") == both
    assert "did you mean 'TFIT'" in await ctl(address, "inject tamper message=TFT effect=drop", 2)
    assert "did you mean 'b'" in await ctl(address, "onu deactivate bb", status=2)
    assert "drop_km" in await ctl(address, "onu add c drop_km=-1", status=2)
    await ctl(address, "inject temperature onu=a change_k=-1")

    await ctl(address, "resume")
    line = await ctl(address, "events --event burst_received --node olt --count 1 --json")
    assert json.loads(line)["time_ps"] > 5e9
    held = await ctl(address, "pause")
    assert "paused" in held
    await ctl(address, "stop")
    assert (await ending(plant))[0] == 0
    assert [onu["activations"] for onu in lab.read("result.json")["onus"].values()] == [2, 2]
    assert "tamper_unmet" not in str(lab.read("result.json")["warnings"])


async def test_health_reflection_and_a_stream_that_ends_with_the_run(lab):
    scenario = SHORT | {"onus": [{"name": "a", "external": True}]}
    plant = await lab.start_plant("run", scenario, "--paused", "--transport", "inprocess")
    address = await address_of(lab)
    async with grpc.aio.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        health = health_pb2_grpc.HealthStub(channel).Watch(health_pb2.HealthCheckRequest())
        assert (await health.read()).status == health_pb2.HealthCheckResponse.NOT_SERVING
        await lab.start("onu", "a", "--connect", address)
        assert (await health.read()).status == health_pb2.HealthCheckResponse.SERVING

        question = reflection_pb2.ServerReflectionRequest(list_services="")
        answers = reflection_pb2_grpc.ServerReflectionStub(channel).ServerReflectionInfo([question])
        services = {one.name for one in (await answers.read()).list_services_response.service}
        assert {"ponemu.v1.Control", "ponemu.v1.Plant", "grpc.health.v1.Health"} <= services

        control = control_pb2_grpc.ControlStub(channel)
        stream = control.FollowEvents(control_pb2.FollowEventsRequest(events=["state"]))
        await stream.initial_metadata()
        await control.Advance(control_pb2.AdvanceRequest(duration_ps=50_000_000))
        await control.Stop(control_pb2.StatusRequest())
        states = [json.loads(event.json)["state"] async for event in stream]
    assert states == ["initial", "registration"]
    assert (await ending(plant))[0] == 0


async def test_ctl_says_when_there_is_no_live_network(lab):
    assert "nothing listens" in await ctl(free_address(), "status --attach-timeout 0.2", status=3)
    await lab.start_plant("run", ENDLESS)
    address = await address_of(lab)
    assert "--live" in await ctl(address, f"pause --attach-timeout {PATIENCE_S}", status=2)
