"""The air formats, written from the manual alone, as the author of an outside node would.

Nothing of the product may be imported here.
"""

import hashlib
import struct
import zlib

import numpy as np
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.cmac import CMAC

D = (1 + 1j) / np.sqrt(2)
GOLD = (
    "---+-+++",
    "++++--++",
    "++-+++-+",
    "+------+",
    "--+++--+",
    "-+--+-++",
    "+-+-++++",
    "-++--+-+",
)


def shake(name, count):
    return hashlib.shake_128(name.encode() if isinstance(name, str) else name).digest(count)


def bits_of(data):
    return np.unpackbits(np.frombuffer(data, np.uint8)).astype(int)


def turns(name, *shape):
    return 1j ** (np.frombuffer(shake(name, np.prod(shape)), np.uint8) % 4).reshape(shape)


def qpsk(bits):
    axes = (1 - 2 * bits).reshape(-1, 2, 2) / np.sqrt(2)
    return (axes[..., 0] + 1j * axes[..., 1]).T


def qam16(bits):
    axes = np.array([1, 3, -1, -3])[bits.reshape(-1, 2) @ [2, 1]].reshape(-1, 2, 2) / np.sqrt(10)
    return (axes[..., 0] + 1j * axes[..., 1]).T


def shaped(symbols, per_symbol, lead=20):
    """Each sample is the sum of the pulses around it, by the textbook's formula in time."""
    count, beta = symbols.shape[1], 0.1
    time = np.arange(int(np.ceil(round((count + 2 * lead) * per_symbol, 6)))) / per_symbol - lead
    index = np.round(time).astype(int)[:, None] + np.arange(-40, 41)
    t = time[:, None] - index + 1e-7  # off the formula's removable poles
    pulse = np.sin(np.pi * t * (1 - beta)) + 4 * beta * t * np.cos(np.pi * t * (1 + beta))
    pulse *= ((index >= 0) & (index < count)) / (np.pi * t * (1 - (4 * beta * t) ** 2))
    return (symbols[:, index.clip(0, count - 1)] * pulse).sum(axis=2) / np.sqrt(2)


def codeword(data):
    bits = bits_of(data + zlib.crc32(len(data).to_bytes(4) + data).to_bytes(4))
    k = bits.size
    copies = [bits[np.frombuffer(shake(f"ldpc {k} {c}", 8 * k), ">u8").argsort()] for c in range(4)]
    return qpsk(np.concatenate([bits, np.cumsum(np.concatenate(copies))[3::4] % 2]))


def fec_blocks(data, mapping=qpsk):
    k, parts = 8 * 1920, []
    for start in range(0, len(data), 1916):
        body = bytes(map(int.__xor__, data[start:][:1916], shake("data scrambler", 1916)))
        bits = bits_of(body + zlib.crc32(body).to_bytes(4))
        full = np.concatenate([bits, np.zeros(k - bits.size, int)])
        orders = [np.frombuffer(shake(f"ldpc {k} {c}", 8 * k), ">u8").argsort() for c in range(4)]
        parts += [bits, np.cumsum(full[np.concatenate(orders)])[23::24] % 2]
    return mapping(np.concatenate(parts))


def burst(symbols, per_symbol=1.6, modulation=0):
    count, n = symbols.shape[1], np.arange(128)
    chirp, training = np.exp(1j * np.pi * (n - 63.5) ** 2 / 128), D * turns("training", 128)
    word = (2**22 * modulation + count).to_bytes(3)
    descriptor = word + (zlib.crc32(word) % 2**24).to_bytes(3)
    rows = [np.stack([chirp, chirp.conj()]), np.stack([training, (-1) ** n * training])]
    rows += [D * turns("descriptor", 256, 2, 16)[byte] for byte in descriptor]
    scrambler, pilots = turns("scrambler", 2, 4096), D * turns("pilots", 2, 256)
    for row in range(-(-count // 15)):
        i = 15 * row + np.arange(15)
        rows += [symbols[:, i % count] * scrambler[:, i % 4096], pilots[:, [row % 256]]]
    return shaped(np.hstack(rows), per_symbol)


def spread(data, code):
    chips = np.repeat(codeword(data).T.reshape(-1, 1), 12, axis=1)
    chips[:, [1, 4, 7, 10]] = 1
    chips = chips.ravel() * turns(f"spread {code}", chips.size)
    return shaped(np.stack([chips, chips]), 4)


def ploam(direction, onu_id, kind, content, sequence=0):
    body = struct.pack(">HBB36s", onu_id, kind, sequence, content)
    cmac = CMAC(AES(b"\x55" * 16))
    cmac.update(bytes([direction]) + body)
    return body + cmac.finalize()[:8]


def header(parameters, grants, ploams):
    fixed = struct.pack(">BIIIIHHHHBIHH", *parameters, len(grants), len(ploams))
    listed = [struct.pack(">HBBBII", *grant) for grant in grants]
    return codeword(b"".join([bytes.fromhex("C5E51840FD59BB49"), fixed, *listed, *ploams]))


def upstream_symbols(size, onu_id, revision, subcarrier, ploams, sequences, packet_bytes):
    counts = len(ploams), len(sequences), packet_bytes, sequences[0], 0
    preface = struct.pack(">HBBBHHII", onu_id, revision, subcarrier, *counts)
    packets = [shake(sequence.to_bytes(4), packet_bytes) for sequence in sequences]
    symbols = np.hstack([codeword(data) for data in (preface, *ploams, *packets)])
    room = size - symbols.shape[1]
    return np.hstack([symbols, qpsk(bits_of(shake("filler", room))[: 4 * room])])


def registration(code):
    a, b = [0] * 8 + [1], [0] * 8 + [1]
    for n in range(502):
        a.append(a[n + 4] ^ a[n])
        b.append(b[n + 6] ^ b[n + 4] ^ b[n + 3] ^ b[n])
    m = np.arange(508)
    n = m // 2 % 127
    gold = 1 - 2 * (np.array(a)[m] ^ np.array(b)[(m + code) % 511])
    chips = gold * np.exp(-1j * np.pi * 13 * n * (n + 1) / 127)
    return shaped(np.stack([chips, chips]), 4, lead=24)


def tfit(baud_hz, centre_hz, blocks, comb, rate_hz):
    """Around the laser."""
    n = np.arange(round(blocks * 2048 * rate_hz / baud_hz))
    t, slot = n / rate_hz, (n * baud_hz / rate_hz // 512 % 4).astype(int)
    if comb:
        k = np.arange(16)[:, None]
        lines_hz = abs(centre_hz) + (k - 7.5) * baud_hz / 16
        lines = np.cos(2 * np.pi * lines_hz * t + np.pi * k**2 / 16) / 2
        first, second = lines[0::2].sum(axis=0), lines[1::2].sum(axis=0)
    else:
        carrier = 2 * np.cos(2 * np.pi * abs(centre_hz) * t + np.pi / 4)
        first, second = (carrier * np.cos(2 * np.pi * baud_hz / part * t) for part in (2, 4))
    lit = np.where(slot % 2, second + 1j * first, first + 1j * second) / np.sqrt(2)
    return np.stack([lit * (slot < 2), lit * (slot >= 2)])


def precompensated(s, centre_hz, rate_hz, skew_ps, imbalance_db, phase_deg, ripple=np.zeros_like):
    """The blocks at ±centre."""
    i, q, theta = s / 2, s / 2j, np.radians(phase_deg)
    hz = centre_hz + np.fft.fftfreq(s.shape[1], 1 / rate_hz)
    undone = np.fft.ifft(np.fft.fft(q) * np.exp(-2j * np.pi * hz * skew_ps * 1e-12 - ripple(hz)))
    i, q = i + q * np.tan(theta), undone / (10 ** (imbalance_db / 20) * np.cos(theta))
    both = np.stack([i + 1j * q, (i - 1j * q).conj()])
    return both * np.linalg.norm(s) / np.linalg.norm(both)


def _sealed(body):
    return (body + (zlib.crc32(body) % 2**16).to_bytes(2)).ljust(30, b"\0")


def _error_byte(error):
    return round(12 * np.log2(error / 1e-4))


def flat_report(readings, hz, errors):
    body = b""
    for skew_ps, imbalance_db, phase_deg in readings:
        psi_deg = (phase_deg + 360 * hz * skew_ps * 1e-12 + 180) % 360 - 180
        steps = skew_ps / 0.004, imbalance_db / 0.001, psi_deg / 0.006, hz / 2e6
        body += struct.pack(">hhhhBBB", *map(round, steps), *map(_error_byte, errors))
    return _sealed(body)


def ripple_report(centre_hz, baud_hz, error, terms):
    text = ""
    for term, step in zip(terms, [np.pi / 1024, 0.002, *[0.0005] * 6], strict=True):
        text += "".join(f"{1024 + round(part / step):011b}" for part in (term.real, term.imag))
    heading = struct.pack(">hHB", round(centre_hz / 2e6), round(baud_hz / 2e6), _error_byte(error))
    return _sealed(heading + int(text, 2).to_bytes(22))


def pn(text, *shape):
    return D * turns(text, *shape)


def ofdm_burst(symbols, group):
    length = symbols.shape[1].to_bytes(3)
    axes = (1 - 2 * bits_of(length + bytes([zlib.crc32(length) % 256]))) / np.sqrt(2)
    padding = np.full((2, -symbols.shape[1] % 48), D)
    data = np.hstack([np.tile(axes[0::2] + 1j * axes[1::2], (2, 3)), symbols, padding])
    known, data_tones = pn(f"frame {group}", 2, 180, 50), np.delete(np.arange(50), [12, 37])
    sent = []
    for index in range(data.shape[1] // 48):
        if index % 170 == 0:
            sent += [known[:, row] for row in range(10)]
        tones = known[:, 10 + index % 170].copy()
        tones[:, data_tones] *= data[:, 48 * index : 48 * index + 48] / D
        sent.append(tones)
    carriers = np.exp(2j * np.pi * np.outer(np.arange(-25, 25), np.arange(-4, 256)) / 256) / 10
    return np.hstack([tones @ carriers for tones in sent])


def ofdm_preamble(code):
    m = np.arange(512)
    z = np.exp(-2j * np.pi * (m**2 / 2 + m) / 512)
    chips = np.concatenate([z * pn(f"ranging {code}", 512), z] * 2)
    return shaped(np.stack([chips, chips]), 2, lead=26)


def cdm_payload(leaves, weights):
    """`leaves` has the 16QAM symbols by code, and `weights` is by polarisation and code − 1."""
    count = next(iter(leaves.values())).shape[1]
    chips = 0
    for code, signs in enumerate(GOLD):
        if code == 0:
            symbols = qpsk(bits_of(shake("pilot", count))[: 4 * count])
        else:
            idle = qam16(bits_of(shake(f"idle{code}", count)))
            symbols = leaves.get(code, idle) * weights[:, [code - 1]]
        chips += np.kron(symbols, [int(sign + "1") for sign in signs]) / np.sqrt(8)
    return shaped(np.hstack([qpsk(bits_of(shake("training", 2048))), chips]), 1.5)
