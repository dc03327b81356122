"""The passband, against filters whose edges are known."""

import numpy as np
import pytest
from pytest import approx
from scipy import signal

from fixfilt.response.passband import passband_edges, passband_frequency, passband_gain

GRID = np.linspace(0, 500, 2001)


def butterworth(edges, kind):
    sos = signal.butter(4, edges, kind, fs=1000, output="sos")
    return lambda f: np.abs(signal.sosfreqz(sos, f, fs=1000)[1])


@pytest.mark.parametrize(
    ("dc", "top", "peak", "gain"),
    [
        pytest.param(1, 0, 500, 1, id="resonant low-pass"),
        pytest.param(4, 1, 4, 1, id="low shelf"),
        pytest.param(0.9, 0, 1, 1, id="ripple"),
        pytest.param(3, 0, 20, 3, id="resonance with gain"),
        pytest.param(0.01, 0.01, 5, 5, id="band-pass"),
    ],
)
def test_the_gain(dc, top, peak, gain):
    assert passband_gain(dc, top, peak) == gain


@pytest.mark.parametrize(
    ("edges", "kind", "wanted"),
    [
        (77.7, "lowpass", (0, 77.7)),
        (77.7, "highpass", (77.7, 500)),
        ((60.1, 90.1), "bandpass", (60.1, 90.1)),
    ],
)
def test_the_edges(edges, kind, wanted):
    assert passband_edges(butterworth(edges, kind), GRID, 1.0) == approx(wanted, abs=0.002)


def test_a_frequency_in_the_passband_skips_a_stopband():
    # 100 Hz pass below the gap and 300 Hz above, so half of the width lies below 300 Hz.
    magnitude = butterworth((100, 200), "bandstop")
    assert passband_frequency(magnitude, GRID, 0.5) == approx(300, abs=0.3)
