"""IQ corrections as matrices at a few frequencies, which is how a description states them."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from phy.iq.model import IDEAL_IQ, DualIq, precompensator, receiver

PROBES = (np.arange(16) - 7.5) / 16
"""The frequencies at which responses are given, in baud rates from a burst's centre."""

IqMatrices = NDArray[np.complex128]
"""A widely linear operation as [polarisation, probe, 2, 2], which acts on (S(ν), S*(−ν))."""


def probe_frequencies_hz(centre_hz: float, baud_hz: float) -> NDArray[np.float64]:
    """Return the probes of a burst's band, and as a second row their mirrors."""
    return np.outer([1.0, -1.0], centre_hz + baud_hz * PROBES)


def iq_matrices(gains: object) -> IqMatrices:
    """Arrange gains of the shape [polarisation, direct or image, probes or mirrors, probe]."""
    direct, image = np.asarray(gains).swapaxes(0, 1)
    rows = [direct[:, 0], image[:, 0]], [image[:, 1].conj(), direct[:, 1].conj()]
    return np.moveaxis(np.array(rows, np.complex128), (0, 1), (2, 3))


@lru_cache(maxsize=4096)
def precompensation_of(iq: DualIq, centre_hz: float, baud_hz: float) -> bytes:
    """Return, packed, the matrices with which a transmitter cancels these impairments."""
    if iq == IDEAL_IQ:
        return b""
    frequencies_hz = probe_frequencies_hz(centre_hz, baud_hz)
    return _packed(iq_matrices([precompensator(one, frequencies_hz) for one in iq]))


@lru_cache(maxsize=4096)
def compensation_of(iq: DualIq | None, centre_hz: float, baud_hz: float) -> bytes:
    """Return, packed, the matrices with which a receiver undoes these impairments."""
    if iq is None:
        return b""
    frequencies_hz = probe_frequencies_hz(centre_hz, baud_hz)
    return _packed(np.linalg.inv(iq_matrices([receiver(one, frequencies_hz) for one in iq])))


@lru_cache(maxsize=4096)
def unpack_matrices(packed: bytes) -> IqMatrices:
    """Read packed matrices, of which none are the identity. Raises ValueError for nonsense."""
    shape = (2, PROBES.size, 2, 2)
    if not packed:
        return np.broadcast_to(np.eye(2, dtype=np.complex128), shape)
    values = np.frombuffer(packed[: len(packed) // 8 * 8], "<c8").astype(np.complex128)
    if len(packed) != 8 * np.prod(shape) or not np.isfinite(values).all():
        raise ValueError(f"an IQ correction is {np.prod(shape)} finite complex numbers, or none")
    return values.reshape(shape)


def _packed(matrices: NDArray[np.generic]) -> bytes:
    return matrices.astype("<c8").tobytes()
