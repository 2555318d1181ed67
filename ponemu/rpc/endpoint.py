"""Where a plant listens, and what protects it. Nothing in here imports gRPC."""

import ipaddress
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from ponemu.errors import InputError

TOKEN_VARIABLE = "PONEMU_TOKEN"
LOOPBACK = "127.0.0.1"
ATTACH_TIMEOUT_S = 60.0
NODE_TIMEOUT_S = 30.0


@dataclass(frozen=True, kw_only=True)
class Endpoint:
    """A plant's address, as the plant or one of its clients sees it. Port 0 is any free one."""

    host: str = LOOPBACK
    port: int = 0
    token: str | None = field(default=None, repr=False)
    certificate: Path | None = None
    """A PEM file that turns TLS on: a plant's own chain, or the authority that a client trusts."""
    key: Path | None = None
    insecure: bool = False
    """Whether to go beyond loopback without TLS and a token."""

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        """Whether the host is a loopback address or `localhost`."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    def check_for_listening(self) -> None:
        """Raise InputError unless a plant may listen here with this TLS and token."""
        if (self.certificate is None) != (self.key is None):
            raise InputError("--tls-cert and --tls-key go together")
        if self.is_loopback or self.insecure:
            return
        needs = {
            "TLS (--tls-cert and --tls-key)": self.certificate,
            f"a token (--token-file or {TOKEN_VARIABLE})": self.token,
        }
        if missing := [need for need, given in needs.items() if not given]:
            raise InputError(
                f"listening on {self}, beyond loopback, needs {' and '.join(missing)}; "
                "--insecure waives this"
            )

    def check_for_connecting(self) -> None:
        """Raise InputError if the port is 0, or if the connection needs TLS and has none."""
        if not self.port:
            raise InputError(f"{self}: a client needs the port that the plant has taken, not 0")
        if not (self.is_loopback or self.certificate or self.insecure):
            raise InputError(
                f"connecting to {self}, beyond loopback, needs TLS (--tls-ca); "
                "--insecure waives this"
            )


def split_address(text: str) -> tuple[str, int]:
    """Split HOST:PORT into its host and port. An IPv6 host stands in brackets."""
    found = re.fullmatch(r"(?:\[([0-9A-Za-z:.%]+)\]|([\w.-]+)):([0-9]{1,5})", text.strip())
    if found is None or int(found[3]) > 65535:
        raise InputError(f"{text!r} is not HOST:PORT, like 127.0.0.1:50051 or [::1]:50051")
    return found[1] or found[2], int(found[3])


def read_token(file: Path | None) -> str | None:
    """Read the token from a file, or else from the environment.

    It is never taken from a command line, which other users can see.
    """
    from ponemu.scenario.reading.text import read_text

    token = (read_text(file).content if file else os.environ.get(TOKEN_VARIABLE, "")).strip()
    if (file or token) and not re.fullmatch(r"[!-~]{1,1024}", token):
        raise InputError(
            f"{file or TOKEN_VARIABLE}: a token is one word of up to 1024 ASCII characters"
        )
    return token or None


def endpoint_from(
    address: str,
    token_file: Path | None,
    insecure: bool,
    certificate: Path | None,
    key: Path | None = None,
) -> Endpoint:
    """Build an endpoint from the options of a command or a script."""
    host, port = split_address(address)
    for path in (certificate, key):
        if path and not Path(path).is_file():
            raise InputError(f"{path}: no such file")
    token = read_token(token_file)
    return Endpoint(
        host=host, port=port, token=token, certificate=certificate, key=key, insecure=insecure
    )
