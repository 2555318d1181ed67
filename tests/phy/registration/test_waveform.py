import numpy as np
import pytest

from phy.registration import DURATION_PS, LEAD_PS, registration_waveform
from phy.registration.bounds import RMS_BANDWIDTH_HZ, delay_bound_ps
from phy.registration.waveform import gold_codes
from tests.phy.registration import reference


@pytest.mark.parametrize(("code", "rate_gsps"), [(0, 2), (5, 1), (510, 2.5), (77, 12.345)])
def test_it_is_the_defined_signal_at_any_rate(code, rate_gsps):
    samples = registration_waveform(code, rate_gsps * 1e9)
    time_ns = np.arange(samples.shape[1]) / rate_gsps
    expected = reference.signal(code, LEAD_PS / 1000, time_ns) / np.sqrt(2)
    assert samples.dtype == np.complex64
    assert samples.shape[1] / rate_gsps == pytest.approx(DURATION_PS / 1000, abs=1)
    np.testing.assert_allclose(samples, [expected, expected], atol=2e-3)
    assert np.sum(abs(samples) ** 2) / (1016 * rate_gsps) == pytest.approx(1, abs=1e-3)


def test_the_codes_have_golds_three_cross_correlations():
    spectra = np.fft.fft(gold_codes().astype(float))
    cross = np.fft.ifft(spectra[1:] * spectra[0].conj()).real
    assert set(np.rint(cross).ravel()) == {-33, -1, 31}


def test_the_bound_rests_on_the_signals_real_bandwidth():
    density = sum(abs(np.fft.fft(registration_waveform(code)[0])) ** 2 for code in range(20))
    frequency_hz = np.fft.fftfreq(density.size, 1 / 2e9)
    measured_hz = np.sqrt(np.average(frequency_hz**2, weights=density))
    assert pytest.approx(measured_hz, rel=0.01) == RMS_BANDWIDTH_HZ
    assert delay_bound_ps(50) == pytest.approx(1e12 / (20 * np.pi * measured_hz), rel=0.01)


@pytest.mark.parametrize("arguments", [(-1,), (511,), (0, 0.0), (0, float("nan"))])
def test_what_is_no_code_or_rate_is_refused(arguments):
    with pytest.raises(ValueError, match=r"code|rate"):
        registration_waveform(*arguments)
