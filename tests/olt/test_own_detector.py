from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import ponemu
from phy.registration import Detection, detect

SCENARIO = {
    "olt": {"reach_km": [0, 1], "codes": 4},
    "onus": [{"name": "home", "drop_km": 0.5}],
    "stop_when": "all_operating",
    "duration_ms": 1,
}


def run_with(detector):
    factories = {"olt": partial(ponemu.Olt, detector=detector)}
    return ponemu.run_scenario(SCENARIO, factories=factories)["onus"]["home"]


def test_an_onu_joins_through_a_detector_that_yields_numpy_s_numbers():
    asked = []

    def detector(capture, codes):
        asked.append((capture.rate_hz, codes))
        for found in detect(capture, codes, search="quick"):
            yield replace(found, code=np.int64(found.code), delay_ps=np.float32(found.delay_ps))

    assert run_with(detector)["state"] == "operation"
    assert set(asked) == {(2e9, 4)}


def test_nobody_joins_through_a_detector_that_finds_nothing():
    assert run_with(lambda capture, codes: [])["state"] == "registration"


@pytest.mark.parametrize(
    ("found", "message"),
    [
        (Detection(4, 0, 0, 0, 0), "code 4, outside 0 … 3"),
        (Detection(0, np.nan, 0, 0, 0), "finite"),
    ],
)
def test_an_impossible_detection_is_named(found, message):
    with pytest.raises(ponemu.RunAbortedError, match=message):
        run_with(lambda capture, codes: [found])
