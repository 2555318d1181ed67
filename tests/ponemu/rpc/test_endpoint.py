from pathlib import Path

import pytest

from ponemu.errors import InputError
from ponemu.rpc.endpoint import Endpoint, read_token, split_address

TLS = {"certificate": Path("c.pem"), "key": Path("k.pem")}


def test_addresses():
    assert split_address("[::1]:80") == ("::1", 80)
    assert split_address("lab-pc.local:0") == ("lab-pc.local", 0)
    assert str(Endpoint(host="::1", port=80)) == "[::1]:80"


@pytest.mark.parametrize("text", ["50051", ":50051", "host", "host:65536", "::1:80", "unix:/a"])
def test_what_is_no_address_is_refused(text):
    with pytest.raises(InputError, match="HOST:PORT"):
        split_address(text)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "localhost.example"])
def test_beyond_loopback_needs_tls_and_a_token_or_a_waiver(host):
    Endpoint(host=host, token="t", **TLS).check_for_listening()
    Endpoint(host=host, insecure=True).check_for_listening()
    with pytest.raises(InputError, match="needs TLS"):
        Endpoint(host=host, token="t").check_for_listening()
    with pytest.raises(InputError, match="needs a token"):
        Endpoint(host=host, **TLS).check_for_listening()
    with pytest.raises(InputError, match="needs TLS"):
        Endpoint(host=host, port=1, token="t").check_for_connecting()


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_token_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "token").write_bytes("sesame\r\n".encode(encoding))
    assert read_token(tmp_path / "token") == "sesame"


def test_a_token_is_never_repeated(monkeypatch):
    monkeypatch.setenv("PONEMU_TOKEN", "open sesame")
    with pytest.raises(InputError) as caught:
        read_token(None)
    assert "sesame" not in str(caught.value) + repr(Endpoint(token="sesame"))
