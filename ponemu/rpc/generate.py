"""Writes the stubs from proto/ in a clone; with --check, tells whether they are current."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGE = "ponemu/rpc/generated"


def generate() -> dict[str, bytes]:
    """Compile proto/, and return the stubs by file name.

    Mapping proto/ onto the package makes the stubs' imports right.
    """
    sources = [f"{PACKAGE}/{path.name}" for path in sorted((ROOT / "proto").glob("*.proto"))]
    plugins = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    with tempfile.TemporaryDirectory() as folder:
        outputs = [f"--{kind}_out={folder}" for kind in ("python", "grpc_python")]
        outputs += [f"--{kind}_out=quiet:{folder}" for kind in ("mypy", "mypy_grpc")]
        protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{PACKAGE}=proto"]
        environment = os.environ | {"PATH": plugins}
        subprocess.run([*protoc, *outputs, *sources], cwd=ROOT, env=environment, check=True)
        return {path.name: path.read_bytes() for path in (Path(folder) / PACKAGE).iterdir()}


def main() -> None:
    """Update the stubs, or with --check exit with an error if they are stale."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing; fail if stale")
    check_only = parser.parse_args().check
    wanted = generate()
    present = {path.name: path.read_bytes() for path in (ROOT / PACKAGE).glob("*_pb2*")}
    stale = sorted(name for name in wanted | present if wanted.get(name) != present.get(name))
    if check_only and stale:
        sys.exit(f"stale stubs: {', '.join(stale)}; run `python -m ponemu.rpc.generate`")
    for name in stale:
        if name in wanted:
            (ROOT / PACKAGE / name).write_bytes(wanted[name])
        else:
            (ROOT / PACKAGE / name).unlink()


if __name__ == "__main__":
    main()
