"""The stage types of a spec as Python calls: `Lowpass(order=4, cutoff=5000)`.

A number may also be given as a `Fraction` or as text, such as "1/12", and a format as text, such as
"s16/15". Frequencies are in hertz. A bad key or value raises `InputError`.
"""

# Type checkers read stages.pyi in place of this file.

from fixfilt.design.filters.analog import Analog
from fixfilt.design.filters.biquad import Biquad
from fixfilt.design.filters.cic import CicDecimator, CicInterpolator
from fixfilt.design.filters.classical import Bandpass, Bandstop, Highpass, Lowpass
from fixfilt.design.filters.compensator import CicCompensator
from fixfilt.design.filters.equalizer import Allpass, Highshelf, Lowshelf, Notch, Peaking
from fixfilt.design.filters.fir import Decimate, Fir, MovingAverage
from fixfilt.design.filters.lpf import DcBlocker, Lpf1, Lpf2, Lpf3, Lpf4, Lpf5, Lpf6, Lpf7

__all__ = [
    "Allpass",
    "Analog",
    "Bandpass",
    "Bandstop",
    "Biquad",
    "CicCompensator",
    "CicDecimator",
    "CicInterpolator",
    "DcBlocker",
    "Decimate",
    "Fir",
    "Highpass",
    "Highshelf",
    "Lowpass",
    "Lowshelf",
    "Lpf1",
    "Lpf2",
    "Lpf3",
    "Lpf4",
    "Lpf5",
    "Lpf6",
    "Lpf7",
    "MovingAverage",
    "Notch",
    "Peaking",
]
