"""A stage's floating-point design, and its response as scipy evaluates it."""

from fractions import Fraction

import numpy as np
from scipy import optimize, signal

from fixfilt.design.stage import DesignContext

FS = 48000


def designed(stage, fs=FS, before=(), after=()):
    return stage.prototype(DesignContext(Fraction(fs), tuple(before), tuple(after)))


def sos(stage, fs=FS):
    return np.array(designed(stage, fs).ideal.sos)


def row(b, a):
    """One section, with a0 = 1."""
    return np.r_[b, [0] * (3 - len(b)), a, [0] * (3 - len(a))] / a[0]


def response(sections, f, fs=FS):
    return signal.sosfreqz(np.atleast_2d(sections), np.atleast_1d(f).astype(float), fs=fs)[1]


def gain(sections, f, fs=FS):
    return np.abs(response(sections, f, fs)).reshape(np.shape(f))


def analog_response(analog, f):
    w = 2 * np.pi * np.atleast_1d(f)
    return signal.freqs_zpk(analog.zeros, analog.poles, analog.gain, w)[1]


def crossing(sections, low, high, level=0.5**0.5, fs=FS):
    return optimize.brentq(lambda f: gain(sections, f, fs) - level, low, high, xtol=1e-14 * fs)


def decibels(gains):
    return 20 * np.log10(np.maximum(gains, 1e-300))
