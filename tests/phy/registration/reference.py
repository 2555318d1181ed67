"""The registration signal from its definition, in plain loops that share nothing with phy."""

import cmath
import math
from functools import cache

import numpy as np


@cache
def chips(code):
    a, b = [0] * 8 + [1], [0] * 8 + [1]
    for n in range(502):
        a.append(a[n + 4] ^ a[n])
        b.append(b[n + 6] ^ b[n + 4] ^ b[n + 3] ^ b[n])
    zc = [cmath.exp(-1j * math.pi * 13 * n * (n + 1) / 127) for n in range(127)]
    return [(1 - 2 * (a[m] ^ b[(m + code) % 511])) * zc[m // 2 % 127] for m in range(508)]


def pulse(t):
    """The textbook root-raised cosine of roll-off 0.1, evaluated just beside its poles."""
    t = t + 1e-7
    top = np.sin(0.9 * np.pi * t) + 0.4 * t * np.cos(1.1 * np.pi * t)
    return top / (np.pi * t * (1 - (0.4 * t) ** 2))


def signal(code, delay_ns, time_ns, tail_chips=24):
    """One polarisation of unit power, at the given ascending times."""
    total = np.zeros(time_ns.size, complex)
    for m, chip in enumerate(chips(code)):
        centre_ns = delay_ns + 2 * m
        near = slice(*np.searchsorted(time_ns, centre_ns + np.array([-2, 2]) * tail_chips))
        total[near] += chip * pulse((time_ns[near] - centre_ns) / 2)
    return total


def received(onus, duration_ns, rate_gsps=2.0, snr_db=None, seed=0, tail_chips=24):
    """ONUs of (code, delay_ns, offset_mhz), each of unit power and with a burst E/N0 of snr_db."""
    rng = np.random.default_rng(seed)
    time_ns = np.arange(round(duration_ns * rate_gsps)) / rate_gsps
    samples = np.zeros((2, time_ns.size), complex)
    for code, delay_ns, offset_mhz in onus:
        jones = np.exp(2j * np.pi * rng.random(2)) * rng.permutation([0.6, 0.8])
        carrier = np.exp(2j * np.pi * offset_mhz * 1e-3 * time_ns)
        samples += np.outer(jones, signal(code, delay_ns, time_ns, tail_chips) * carrier)
    if snr_db is not None:
        deviation = math.sqrt(1016 * rate_gsps / 10 ** (snr_db / 10) / 2)
        samples += deviation * rng.standard_normal((2, time_ns.size, 2)) @ [1, 1j]
    return samples.astype(np.complex64)
