"""Gains measured as on a bench: tones through the bit-exact model, and nothing of the analysis."""

import numpy as np

_LEVEL = 0.25
_SETTLING = 1500  # samples at the chain's lowest rate
_AVERAGED = 32
_POINTS = 48
_LOBES = 5
_ZOOMS = 2


class ToneBench:
    """For a design that keeps, lowers or raises its rate by a whole ratio."""

    def __init__(self, design):
        self._model = design.model()
        self._design = design
        ratio = design.output_rate / design.sample_rate
        self._up, self._down = ratio.numerator, ratio.denominator
        self.low_rate = float(min(design.sample_rate, design.output_rate))
        self.nyquist = float(max(design.sample_rate, design.output_rate)) / 2

    def _run(self, x):
        self._model.reset()
        codes = np.round(x / float(self._design.input.lsb)).astype(np.int64)
        return self._model.run(codes, raw=True) * float(self._design.output.lsb)

    def gain_db(self, frequency):
        """From a tone at `frequency` to its alias, or from the input tone to its image there."""
        design = self._design
        n = np.arange(_SETTLING * self._down)
        x = _LEVEL * np.exp(2j * np.pi * frequency / float(design.sample_rate) * n)
        y = self._run(x.real) + 1j * self._run(x.imag)
        y *= np.exp(-2j * np.pi * frequency / float(design.output_rate) * np.arange(len(y)))
        return 20 * np.log10(max(abs(y[-_AVERAGED * self._up :].mean()), 1e-15) / _LEVEL)

    def _highest(self, gain, f, zooms):
        """The most of `gain` on the grid `f`, and on finer ones about its highest lobes."""
        gains = np.array([gain(each) for each in f])
        padded = np.r_[-np.inf, gains, -np.inf]
        (tops,) = np.nonzero((gains >= padded[:-2]) & (gains >= padded[2:]))
        tops = tops[np.argsort(-gains[tops])][: _LOBES if zooms == _ZOOMS else 1]
        finer = (np.linspace(f[max(at - 1, 0)], f[min(at + 1, len(f) - 1)], 7) for at in tops)
        return max([gains.max(), *(self._highest(gain, g, zooms - 1) for g in finer if zooms)])

    def _extreme(self, bands, sign):
        # Points crowd toward the edges, as a filter's lobes do.
        places = (1 - np.cos(np.linspace(0, np.pi, _POINTS))) / 2
        grids = (low + (high - low) * places for low, high in bands)
        return sign * max(self._highest(lambda f: sign * self.gain_db(f), g, _ZOOMS) for g in grids)

    def highest_db(self, *bands):
        return self._extreme(bands, 1)

    def lowest_db(self, *bands):
        return self._extreme(bands, -1)

    def ripple_db(self, *bands):
        return self.highest_db(*bands) - self.lowest_db(*bands)

    def alias_bands(self, passband):
        """All that folds onto 0 to `passband`."""
        centres = np.arange(self.low_rate, self.nyquist + passband, self.low_rate)
        return [(centre - passband, min(centre + passband, self.nyquist)) for centre in centres]
