"""Charts of a chain's linear response, with its analog, ideal and quantized versions overlaid."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fixfilt.fixed.arrays import Floats
from fixfilt.report.chain import Chain
from fixfilt.report.chart import Chart, Limits, limits, thinned
from fixfilt.response.frequency import Response, Roots

CURVES = (
    "magnitude",
    "passband",
    "deviation",
    "phase",
    "group_delay",
    "phase_delay",
    "poles",
    "pole_detail",
    "step",
    "impulse",
)

_VERSIONS = ("ideal", "analog", "quantized")  # in the order of drawing
_FAR = 1000.0  # dB: off every plot
_DEPTH = 120.0  # dB below the peak that a magnitude plot shows at most, if there is no scheme
_MAX_ZEROS = 512  # drawn for one stage
_MAX_SAMPLES = 1 << 18  # of a time response, at the fastest rate
# Seen from near z = 1, where poles crowd, the unit circle needs finer steps.
_FINE = np.geomspace(1e-7, np.pi / 400, 60)
_TURN = np.sort(np.r_[np.linspace(0, math.tau, 721), _FINE, math.tau - _FINE])


def _db(gain: Floats) -> Floats:
    return 20 * np.log10(np.maximum(gain, 1e-20))


def _round_up(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return next(m * decade for m in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if m * decade >= value)


class Curves:
    """Each name in `CURVES` is a method. `log` None picks the frequency axis that shows more."""

    def __init__(self, chain: Chain, *, log: bool | None = None, points: int = 4000) -> None:
        self._chain, self._points = chain, points
        self.log = bool(chain.slowest < chain.ideal.nyquist / 10) if log is None else bool(log)

    def chart(self, name: str) -> Chart:
        # Coefficients that are quantized too coarsely may put a pole on the unit circle, or beyond.
        with np.errstate(all="ignore"):
            chart: Chart = getattr(self, name)()
        return chart

    def _span(self, top: float) -> Limits:
        chain = self._chain
        lowest = 10.0 ** math.floor(math.log10(min(chain.slowest / 5, chain.low_nyquist / 100)))
        return lowest if self.log else 0.0, top

    def _grid(self, span: Limits) -> Floats:
        low, high = span
        chain = self._chain
        even = (np.geomspace if self.log and low else np.linspace)(low, high, self._points // 3)
        # `adaptive_grid` follows only the first few images of a stage at a low rate.
        images = [np.linspace(*band, 5) for band in chain.folding_bands[:256]]
        f = np.unique(np.concatenate([even, chain.adaptive_grid, *images]))
        return f[(low <= f) & (f <= high)]

    def _lines(self, x: Floats, values: dict[str, Floats], log: bool) -> dict[str, tuple[Any, ...]]:
        return {
            name: thinned(x, values[name], self._points, log=log) if name in values else ()
            for name in _VERSIONS
        }

    def _each(self, function: Callable[[Response], Floats]) -> dict[str, Floats]:
        return {name: function(response) for name, response in self._chain.responses.items()}

    def _over_frequency(
        self, title: str, y_label: str, span: Limits, y_limits: Limits, layers: dict[str, Any]
    ) -> Chart:
        return Chart(
            title=title,
            x_label="frequency (Hz)",
            y_label=y_label,
            x_limits=span,
            y_limits=y_limits,
            layers=layers,
            log=self.log,
        )

    def _forbidden(self, lowest: float) -> tuple[Any, ...]:
        scheme = self._chain.scheme
        if scheme is None:
            return ()
        boxes = [(*band, -scheme.attenuation_db, _FAR) for band in scheme.stopbands]
        for band in scheme.passbands:
            boxes += [(*band, 0.0, _FAR), (*band, -_FAR, -scheme.ripple_db)]
        left, right, bottom, top = np.array(boxes).T
        return np.maximum(left, lowest / 1000), right, bottom, top

    def magnitude(self) -> Chart:
        chain = self._chain
        span = self._span(chain.ideal.nyquist)
        f = self._grid(span)
        levels = self._each(lambda response: _db(response.magnitude(f)))
        depth = chain.scheme.attenuation_db + 40 if chain.scheme else _DEPTH
        peak = float(levels["ideal"].max())
        shown = [np.clip(level, peak - depth, peak + 40) for level in levels.values()]
        bands = tuple(np.array(chain.folding_bands).T)
        layers = {
            "aliases": bands if chain.decimates else (),
            "images": () if chain.decimates else bands,
            "scheme": self._forbidden(span[0]),
            "nyquist": ([chain.low_nyquist],) if chain.low_nyquist < span[1] else (),
            **self._lines(f, levels, self.log),
        }
        return self._over_frequency("Magnitude", "gain (dB)", span, limits(shown, 1.0), layers)

    def passband(self) -> Chart:
        chain = self._chain
        low, high = chain.passband
        room = (high - low) / 10 or chain.low_nyquist / 1000
        span = (max(0.0, low - room), min(chain.ideal.nyquist, high + room))
        # A log axis helps only a passband that spans decades, and so reaches the top.
        log = self.log and high > 0.9 * chain.low_nyquist
        if log:
            span = (max(low / 1.5, self._span(span[1])[0]), span[1])
        f = self._grid(span)
        levels = self._each(lambda response: _db(response.magnitude(f)))
        bands = chain.scheme.passbands if chain.scheme else (chain.passband,)
        inside = np.any([(start <= f) & (f <= end) for start, end in bands], axis=0)
        middle = float(np.median(levels["ideal"][inside])) if inside.any() else 0.0
        shown = [
            np.clip(level[inside], middle - 6, middle + 40)
            for name, level in levels.items()
            if name != "analog"
        ]
        if chain.scheme:
            shown.append(chain.scheme.ripple_db * np.array([0.15, -1.15]))
        layers = {"scheme": self._forbidden(span[0]), **self._lines(f, levels, log)}
        chart = self._over_frequency("Passband", "gain (dB)", span, limits(shown, 0.01), layers)
        return replace(chart, log=log)

    def deviation(self) -> Chart:
        span, responses = self._span(self._chain.low_nyquist), self._chain.responses
        line: tuple[Any, ...] = ()
        y_limits, title = (-160.0, 0.0), "Response error"
        if "quantized" in responses:
            f = self._grid(span)
            level = _db(np.abs(responses["quantized"].at(f) - responses["ideal"].at(f)))
            if (peak := float(np.nanmax(np.minimum(level, _FAR)))) > -280:
                line = thinned(f, level, self._points, log=self.log)
                y_limits = limits([[peak - 60, peak]])
            else:
                title += ": none"
        return self._over_frequency(title, "error (dB)", span, y_limits, {"difference": line})

    @cached_property
    def _baseband(self) -> tuple[Limits, Floats, Any]:
        """The span and the frequencies for phase and delay, and where the signal gets through."""
        span = self._span(self._chain.low_nyquist)
        f = self._grid(span)
        for response in self._chain.responses.values():
            # Right on a null, phase and delay are only rounding noise.
            nulls = response.nulls(span[1])[:, None]
            f = f[(np.abs(f - nulls) >= 1e-6 * nulls).all(axis=0)]
        gain = self._chain.ideal.magnitude(f)
        return span, f, gain > min(gain.max(), max(gain[0], gain[-1], gain.max() / 30)) / 100

    def phase(self) -> Chart:
        span, f, _ = self._baseband
        angles = self._each(lambda response: np.degrees(response.phase(f)))
        # At a zero at DC, rounding decides from which turn the phase starts.
        at = int(np.argmin(np.abs(f - sum(self._chain.passband) / 2)))
        for angle in angles.values():
            angle -= 360 * np.nan_to_num(np.round((angle[at] - angles["ideal"][at]) / 360))
        layers = self._lines(f, angles, self.log)
        return self._over_frequency("Phase", "phase (°)", span, limits(angles.values(), 1), layers)

    def _delay(self, title: str, function: Callable[[Response, Floats], Floats]) -> Chart:
        span, f, passed = self._baseband
        rate = float(self._chain.rates[-1])
        delays = self._each(lambda response: function(response, f) * rate)
        # Next to a zero the delay is huge and means nothing, so it does not set the limits.
        shown = [np.zeros(1), *(delay[passed] for delay in delays.values())]
        layers = self._lines(f, delays, self.log)
        return self._over_frequency(title, "output samples", span, limits(shown, 0.5), layers)

    def group_delay(self) -> Chart:
        return self._delay("Group delay", Response.group_delay)

    def phase_delay(self) -> Chart:
        return self._delay("Phase delay", Response.phase_delay)

    def _in_time(self, title: str, function: Callable[[Response, int], Floats]) -> Chart:
        chain = self._chain
        rate = float(chain.rates[-1])
        most = max(8, int(_MAX_SAMPLES * rate / (2 * chain.ideal.nyquist)))
        wanted = math.ceil(_round_up(max(chain.duration, 8 / rate)) * rate) + 1
        t = np.arange(min(wanted, most)) / rate
        values = self._each(lambda response: function(response, len(t)))
        reach = 4 * np.abs(values["ideal"]).max()  # An unstable version leaves the plot.
        return Chart(
            title=title + (", not yet settled" if wanted > most else ""),
            x_label="time (s)",
            y_label="output",
            x_limits=(0.0, float(t[-1])),
            y_limits=limits([0.0, *(np.clip(y, -reach, reach) for y in values.values())]),
            layers=self._lines(t, {k: np.clip(y, -1e30, 1e30) for k, y in values.items()}, False),
        )

    def step(self) -> Chart:
        return self._in_time("Step response", Response.step)

    def impulse(self) -> Chart:
        return self._in_time("Impulse response", Response.impulse)

    def pole_detail(self) -> Chart:
        """The poles above the real axis, from close by, with the nearest piece of the circle."""
        found = [
            pole
            for version in ("ideal", "quantized")
            for roots in self._chain.roots.get(version, ())
            for pole in roots.poles
            if pole and pole.imag >= 0
        ]
        if not found:
            return self._plane
        outermost = max(found, key=abs)
        z = np.array([*found, outermost / abs(outermost)])
        half = 0.6 * max(np.ptp(z.real), np.ptp(z.imag), 1e-9)
        x, y = (float(part.min() + part.max()) / 2 for part in (z.real, z.imag))
        angle = np.angle(outermost) + min(np.pi, 4 * half) * np.linspace(-1, 1, 257)
        turn = np.sort(np.r_[angle % math.tau, _TURN])
        return replace(
            self._plane,
            title="Poles × from close by",
            x_limits=(x - half, x + half),
            y_limits=(y - half, y + half),
            layers={**self._plane.layers, "circle": (np.cos(turn), np.sin(turn))},
        )

    def poles(self) -> Chart:
        return self._plane

    @cached_property
    def _plane(self) -> Chart:
        chain = self._chain
        layers: dict[str, tuple[Any, ...]] = {"circle": (np.cos(_TURN), np.sin(_TURN))}
        counts: Counter[complex] = Counter()
        reach = 1.0
        for version in _VERSIONS:
            for kind in ("zeros", "poles"):
                found = [
                    (z, link.number)
                    for link, roots in zip(chain.links, chain.roots.get(version, ()), strict=False)
                    if (roots.plane == "s") == (version == "analog")
                    for z in _in_z_plane(roots, kind)
                ]
                if version == "ideal":
                    counts |= Counter(complex(np.round(z, 9)) for z, _ in found)
                unique = np.array(list(dict.fromkeys(found)), dtype=complex).reshape(-1, 2)
                z, stages = unique[:, 0], unique[:, 1].real
                layers[f"{version}_{kind}"] = (z.real, z.imag, stages)
                reach = max(reach, np.abs(z[np.abs(z) < 3]).max(initial=0))
        many = [(z.real, z.imag, n) for z, n in counts.items() if n > 1]
        layers["counts"] = tuple(np.array(many).T) if len(many) <= 32 else ()
        edge = math.ceil(4 * reach + 0.5) / 4
        ideal = chain.roots["ideal"]
        note = ", at each stage's rate" * (len({roots.sample_rate for roots in ideal}) > 1)
        if any(len(set(roots.zeros)) > _MAX_ZEROS for roots in ideal):
            note = f", the {_MAX_ZEROS} nearest DC"
        return Chart(
            title=f"Poles × and zeros ○{note}",
            x_label="real",
            y_label="imaginary",
            x_limits=(-edge, edge),
            y_limits=(-edge, edge),
            layers=layers,
            square=True,
        )


def _in_z_plane(roots: Roots, kind: str) -> list[complex]:
    found = np.array(getattr(roots, kind), dtype=complex)
    if roots.plane == "s":
        found = found / roots.sample_rate
        return list(np.exp(found[(np.abs(found.imag) <= np.pi) & (found.real < 10)]))
    distinct = np.unique(found)
    if len(distinct) > _MAX_ZEROS:  # A long running sum: its zeros would merge into the circle.
        nearest = distinct[np.argsort(np.abs(distinct - 1))[:_MAX_ZEROS]]
        found = found[np.isin(found, nearest)]
    return list(found)
