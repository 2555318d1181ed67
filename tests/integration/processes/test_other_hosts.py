import os
import shutil
import subprocess

import psutil
import pytest

from tests.integration.processes.lab import PAIR, ending, until
from tests.ponemu.rpc.certificates import self_signed

pytestmark = pytest.mark.slow

TOKEN = "correct-horse-battery-staple"
PLANT_HOST, ONU_HOST = "10.77.0.1", "10.77.0.2"


@pytest.fixture
def two_hosts():
    """Command prefixes for two new network namespaces, which are joined only to each other."""
    names = [f"ponemu-{os.getpid()}-{side}" for side in ("plant", "onu")]
    commands = [f"netns add {name}" for name in names]
    commands += [f"-n {names[0]} link add fibre type veth peer name fibre netns {names[1]}"]
    for name, host in zip(names, (PLANT_HOST, ONU_HOST), strict=True):
        commands += [f"-n {name} address add {host}/24 dev fibre"]
        commands += [f"-n {name} link set {device} up" for device in ("fibre", "lo")]
    if not shutil.which("ip"):
        pytest.skip("network namespaces need the command `ip`")
    try:
        for command in commands:
            done = subprocess.run(["ip", *command.split()], capture_output=True, text=True)
            if done.returncode:
                pytest.skip(f"no network namespaces here: {done.stderr.strip()}")
        yield [("ip", "netns", "exec", name) for name in names]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


async def run_with_a_guest(lab, host, plant_prefix=(), onu_prefix=()):
    certificate, key = self_signed(lab.folder / "plant", host)
    (lab.folder / "token").write_text(f"{TOKEN}\n")
    options = ["--listen", f"{host}:0", "--tls-cert", certificate, "--tls-key", key]
    options += ["--token-file", "token", "--set", "onus.b.external=true"]
    launcher = await lab.start_plant("run", PAIR, *options, prefix=plant_prefix)
    await until(lambda: "a" in (lab.read("processes.json") or {}).get("pids", ()))
    launched = psutil.Process(launcher.pid).children(recursive=True)
    seen = [f"{process.cmdline()} {process.environ()}" for process in launched]

    connect = ["--connect", lab.read("processes.json")["address"], "--tls-ca", certificate]
    status, _, error = await ending(await lab.start("onu", "b", *connect, prefix=onu_prefix))
    assert status == 2
    assert "token is wrong or missing" in error
    guest = await lab.start("onu", "b", *connect, prefix=onu_prefix, PONEMU_TOKEN=TOKEN)
    for process in (guest, launcher):
        status, *printed = await ending(process)
        assert status == 0
        seen += printed
    assert lab.read("result.json")["onus"]["b"]["state"] == "operation"
    seen += [path.read_text(errors="replace") for path in lab.out.iterdir()]
    assert not [text for text in seen if TOKEN in text]


async def test_tls_and_a_token_that_shows_nowhere(lab):
    await run_with_a_guest(lab, "127.0.0.1")


async def test_an_onu_on_another_host(lab, two_hosts):
    await run_with_a_guest(lab, PLANT_HOST, *two_hosts)
