"""IQ impairments: their model, measurement and compensation."""

from phy.iq.compensation import compensate_receiver, precompensate
from phy.iq.estimation.measurement import Estimator, TfitMeasurement, analyse_tfit, measure_tfit
from phy.iq.estimation.search import CutShortError, NoTfitError
from phy.iq.fusion import IqCalibration
from phy.iq.observation import IqObservation, IqReading
from phy.iq.planning import blocks_for_snr, safe_detuning_hz
from phy.iq.ripple import RippleFit, ripple_fit_of, with_ripple
from phy.iq.tfit import Tfit

__all__ = [
    "CutShortError",
    "Estimator",
    "IqCalibration",
    "IqObservation",
    "IqReading",
    "NoTfitError",
    "RippleFit",
    "Tfit",
    "TfitMeasurement",
    "analyse_tfit",
    "blocks_for_snr",
    "compensate_receiver",
    "measure_tfit",
    "precompensate",
    "ripple_fit_of",
    "safe_detuning_hz",
    "with_ripple",
]
