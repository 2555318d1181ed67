import numpy as np
import pytest

from mac.messages import CodeWeights, PloamDirection
from mac.ploam import Ploam, message_integrity_check
from mac.profiles import PROFILES
from mac.profiles.payload import ExpectedPayload
from phy.block import Block
from phy.cdm import CodeFamily, Multiplex, equal_weights
from phy.cdm.multiplex import known_symbols
from phy.modem import Modulation
from phy.randomness import complex_noise

KEY = bytes(16)


def test_code_weights_on_the_wire():
    weights = equal_weights()
    weights[0, 1], weights[1, 6] = 0.75, 1.5
    data = Ploam(CodeWeights.of(9, CodeFamily.WALSH, weights)).pack(KEY)
    assert data[2:34].hex() == "91000901" + "4000" + "3000" + 11 * "4000" + "6000"
    multiplex = Ploam.unpack(data, KEY, PloamDirection.DOWNSTREAM).message.multiplex(
        Modulation.QPSK
    )
    assert multiplex.family is CodeFamily.WALSH
    assert np.array_equal(multiplex.weights, weights)


@pytest.mark.parametrize("content", ["0002" + 14 * "4000", "0000" + 13 * "4000" + "0000"])
def test_weights_that_make_no_sense_are_ignored(content):
    body = bytes.fromhex("03ff9100" + content).ljust(40, b"\0")
    data = body + message_integrity_check(KEY, PloamDirection.DOWNSTREAM, body)
    assert Ploam.unpack(data, KEY, PloamDirection.DOWNSTREAM) is None


@pytest.mark.parametrize("profile", PROFILES.values(), ids=PROFILES)
@pytest.mark.parametrize("modulation", Modulation)
def test_every_payload_scheme_gives_each_leaf_its_own_symbols(profile, modulation):
    scheme, multiplex = profile.payload, Multiplex(modulation)
    shares = {
        code: known_symbols(f"{code}", 200, modulation) for code in scheme.codes[::3] or [None]
    }
    burst = Block(0, scheme.rate_hz, 0.0, scheme.modulate(shares, multiplex))
    assert burst.duration_ps == scheme.duration_ps(200)
    padded = np.pad(burst.samples, ((0, 0), (101, 100)))
    noise = complex_noise(np.random.default_rng(0), padded.shape, 1e-4)
    for code, symbols in shares.items():
        expected = ExpectedPayload(
            symbol_count=200,
            code=code,
            multiplex=multiplex,
            phase_recovery="iterative",
            length_km=0.0,
            offset_hz=None,
        )
        heard = scheme.demodulate(Block(0, scheme.rate_hz, 0.0, padded + noise), expected)
        np.testing.assert_allclose(heard, symbols, atol=0.1)
        assert scheme.demodulate(Block(0, scheme.rate_hz, 0.0, noise), expected) is None
