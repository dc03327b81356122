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
from fixfilt.report.chart import Chart, Limits, axis_limits, minmax_points
from fixfilt.response.frequency import Response
from fixfilt.response.stage import Roots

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
_OFF_PLOT_DB = 1000.0
_DYNAMIC_RANGE_DB = 120.0  # of a magnitude plot with no limit on its stopband
_MAX_ZEROS = 512  # drawn for one stage
_MAX_SAMPLES = 1 << 18  # of a time response, at the fastest rate
# The unit circle has finer steps near z = 1, where poles crowd and readers zoom in.
_SMALL_ANGLES = np.geomspace(1e-7, np.pi / 400, 60)
_CIRCLE_ANGLES = np.sort(
    np.r_[np.linspace(0, math.tau, 721), _SMALL_ANGLES, math.tau - _SMALL_ANGLES]
)


def _db(gain: Floats) -> Floats:
    return 20 * np.log10(np.maximum(gain, 1e-20))


def _round_up_nicely(value: float) -> float:
    """The next value at which an axis can end neatly, such as 1.5 or 400."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(m * decade for m in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if m * decade >= value)


class Curves:
    """Makes the charts named in `CURVES`, each by the method of the same name.

    `log` selects a logarithmic frequency axis. By default it is used if the response bends below
    a tenth of the Nyquist frequency. A line has at most about `points` points.
    """

    def __init__(self, chain: Chain, *, log: bool | None = None, points: int = 4000) -> None:
        self._chain = chain
        self._points = points
        if log is None:
            log = chain.lowest_corner < chain.ideal.nyquist / 10
        self.log = bool(log)

    def chart(self, name: str) -> Chart:
        # Coefficients that are quantized too coarsely may put a pole on the unit circle, or beyond.
        with np.errstate(all="ignore"):
            chart: Chart = getattr(self, name)()
        return chart

    def _span(self, top: float) -> Limits:
        """The limits of a frequency axis that ends at `top`."""
        if not self.log:
            return 0.0, top
        # More than two decades, since Bokeh labels the decades only of such an axis.
        lowest = min(self._chain.lowest_corner / 5, self._chain.low_nyquist / 101)
        return 10.0 ** math.floor(math.log10(lowest)), top

    def _grid(self, span: Limits) -> Floats:
        """Frequencies within `span`: evenly spaced ones, and more around each peak and notch."""
        low, high = span
        chain = self._chain
        if self.log and low > 0:
            even = np.geomspace(low, high, self._points // 3)
        else:
            even = np.linspace(low, high, self._points // 3)
        # `adaptive_grid` follows only the first few images of a stage at a low rate.
        images = [np.linspace(*band, 5) for band in chain.folding_bands[:256]]
        f = np.unique(np.concatenate([even, chain.adaptive_grid, *images]))
        return f[(low <= f) & (f <= high)]

    def _lines(self, x: Floats, values: dict[str, Floats], log: bool) -> dict[str, tuple[Any, ...]]:
        """A layer for every version. It is empty if the chain lacks that version."""
        return {
            name: minmax_points(x, values[name], self._points, log=log) if name in values else ()
            for name in _VERSIONS
        }

    def _per_version(self, function: Callable[[Response], Floats]) -> dict[str, Floats]:
        return {name: function(response) for name, response in self._chain.responses.items()}

    def _frequency_chart(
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

    def _mask(self, lowest: float) -> tuple[Any, ...]:
        """Boxes over what the spec forbids, for an axis that starts at `lowest`."""
        boxes = []
        for limit in self._chain.limits:
            boxes.append((limit.low, limit.high, limit.greatest, _OFF_PLOT_DB))
            if math.isfinite(limit.least):
                boxes.append((limit.low, limit.high, -_OFF_PLOT_DB, limit.least))
        if not boxes:
            return ()
        left, right, bottom, top = np.array(boxes).T
        # A log axis cannot place a box that starts at 0 Hz.
        return np.maximum(left, lowest / 1000), right, bottom, top

    def magnitude(self) -> Chart:
        chain = self._chain
        span = self._span(chain.ideal.nyquist)
        f = self._grid(span)
        levels = self._per_version(lambda response: _db(response.magnitude(f)))
        peak = float(levels["ideal"].max())
        depths = [peak - limit.greatest for limit in chain.limits if limit.greatest < peak - 10]
        depth = max(depths) + 40 if depths else _DYNAMIC_RANGE_DB
        shown = [np.clip(level, peak - depth, peak + 40) for level in levels.values()]
        shown.append(peak - np.array(depths))
        bands = tuple(np.array(chain.folding_bands).T)
        layers = {
            "aliases": bands if chain.decimates else (),
            "images": () if chain.decimates else bands,
            "scheme": self._mask(span[0]),
            "nyquist": ([chain.low_nyquist],) if chain.low_nyquist < span[1] else (),
            **self._lines(f, levels, self.log),
        }
        return self._frequency_chart(
            "Magnitude", "gain (dB)", span, axis_limits(shown, 1.0), layers
        )

    def passband(self) -> Chart:
        chain = self._chain
        low, high = chain.passband
        margin = (high - low) / 10 or chain.low_nyquist / 1000
        span = (max(0.0, low - margin), min(chain.ideal.nyquist, high + margin))
        # A log axis helps only a passband that spans decades, and so reaches the top.
        log = self.log and high > 0.9 * chain.low_nyquist
        if log:
            span = (max(low / 1.5, self._span(span[1])[0]), span[1])
        f = self._grid(span)
        levels = self._per_version(lambda response: _db(response.magnitude(f)))
        limits = [limit for limit in chain.limits if limit.is_passband]
        bands = [(limit.low, limit.high) for limit in limits] or [chain.passband]
        inside = np.any([(start <= f) & (f <= end) for start, end in bands], axis=0)
        middle = float(np.median(levels["ideal"][inside])) if inside.any() else 0.0
        shown = [
            np.clip(level[inside], middle - 6, middle + 40)
            for name, level in levels.items()
            if name != "analog"
        ]
        for limit in limits:
            shown.append(limit.greatest + (limit.greatest - limit.least) * np.array([0.15, -1.15]))
        layers = {"scheme": self._mask(span[0]), **self._lines(f, levels, log)}
        chart = self._frequency_chart(
            "Passband", "gain (dB)", span, axis_limits(shown, 0.01), layers
        )
        return replace(chart, log=log)

    def deviation(self) -> Chart:
        """The size of the complex difference between the quantized and the ideal response."""
        span = self._span(self._chain.low_nyquist)
        responses = self._chain.responses
        line: tuple[Any, ...] = ()
        y_limits = (-160.0, 0.0)
        title = "Response error"
        if "quantized" in responses:
            f = self._grid(span)
            level = _db(np.abs(responses["quantized"].at(f) - responses["ideal"].at(f)))
            peak = float(np.nanmax(np.minimum(level, _OFF_PLOT_DB)))
            if peak > -280:  # Anything lower is the rounding of float64.
                line = minmax_points(f, level, self._points, log=self.log)
                y_limits = axis_limits([[peak - 60, peak]])
            else:
                title += ": none"
        return self._frequency_chart(title, "error (dB)", span, y_limits, {"difference": line})

    @cached_property
    def _baseband(self) -> tuple[Limits, Floats, Any]:
        """For phase and delay: the axis limits, the frequencies, and which of them are passed."""
        span = self._span(self._chain.low_nyquist)
        f = self._grid(span)
        for response in self._chain.responses.values():
            # Right on a null, phase and delay are only rounding noise.
            nulls = response.nulls(span[1])[:, None]
            f = f[(np.abs(f - nulls) >= 1e-6 * nulls).all(axis=0)]
        gain = self._chain.ideal.magnitude(f)
        # The passband's gain is taken at an end of the band, so a resonance does not set it.
        reference = min(gain.max(), max(gain[0], gain[-1], gain.max() / 30))
        return span, f, gain > reference / 100

    def phase(self) -> Chart:
        span, f, _ = self._baseband
        angles = self._per_version(lambda response: np.degrees(response.phase(f)))
        # With a zero at DC, rounding noise can shift an unwrapped phase by whole turns.
        # Align each version with the ideal one in the middle of the passband.
        middle = int(np.argmin(np.abs(f - sum(self._chain.passband) / 2)))
        for angle in angles.values():
            turns = np.round((angle[middle] - angles["ideal"][middle]) / 360)
            angle -= 360 * np.nan_to_num(turns)
        layers = self._lines(f, angles, self.log)
        return self._frequency_chart(
            "Phase", "phase (°)", span, axis_limits(angles.values(), 1), layers
        )

    def _delay_chart(self, title: str, function: Callable[[Response, Floats], Floats]) -> Chart:
        span, f, passed = self._baseband
        rate = float(self._chain.rates[-1])
        delays = self._per_version(lambda response: function(response, f) * rate)
        # Next to a zero the delay is huge and means nothing, so it does not set the limits.
        shown = [np.zeros(1), *(delay[passed] for delay in delays.values())]
        layers = self._lines(f, delays, self.log)
        return self._frequency_chart(title, "output samples", span, axis_limits(shown, 0.5), layers)

    def group_delay(self) -> Chart:
        return self._delay_chart("Group delay", Response.group_delay)

    def phase_delay(self) -> Chart:
        return self._delay_chart("Phase delay", Response.phase_delay)

    def _time_chart(self, title: str, function: Callable[[Response, int], Floats]) -> Chart:
        chain = self._chain
        rate = float(chain.rates[-1])
        max_samples = max(8, int(_MAX_SAMPLES * rate / (2 * chain.ideal.nyquist)))
        wanted = math.ceil(_round_up_nicely(max(chain.duration, 8 / rate)) * rate) + 1
        t = np.arange(min(wanted, max_samples)) / rate
        values = self._per_version(lambda response: function(response, len(t)))
        y_max = 4 * np.abs(values["ideal"]).max()  # An unstable version leaves the plot.
        if wanted > max_samples:
            title += ", not yet settled"
        return Chart(
            title=title,
            x_label="time (s)",
            y_label="output",
            x_limits=(0.0, float(t[-1])),
            y_limits=axis_limits([0.0, *(np.clip(y, -y_max, y_max) for y in values.values())]),
            layers=self._lines(t, {k: np.clip(y, -1e30, 1e30) for k, y in values.items()}, False),
        )

    def step(self) -> Chart:
        return self._time_chart("Step response", Response.step)

    def impulse(self) -> Chart:
        return self._time_chart("Impulse response", Response.impulse)

    def pole_detail(self) -> Chart:
        """A close-up of the poles above the real axis, with the nearest arc of the unit circle."""
        found = [
            pole
            for version in ("ideal", "quantized")
            for roots in self._chain.roots.get(version, ())
            for pole in roots.poles
            if pole and pole.imag >= 0
        ]
        if not found:
            return self._z_plane
        outermost = max(found, key=abs)
        z = np.array([*found, outermost / abs(outermost)])
        half = 0.6 * max(np.ptp(z.real), np.ptp(z.imag), 1e-9)
        x, y = (float(part.min() + part.max()) / 2 for part in (z.real, z.imag))
        arc = np.angle(outermost) + min(np.pi, 4 * half) * np.linspace(-1, 1, 257)
        angles = np.sort(np.r_[arc % math.tau, _CIRCLE_ANGLES])
        return replace(
            self._z_plane,
            title="Poles × from close by",
            x_limits=(x - half, x + half),
            y_limits=(y - half, y + half),
            layers={**self._z_plane.layers, "circle": (np.cos(angles), np.sin(angles))},
        )

    def poles(self) -> Chart:
        return self._z_plane

    def _roots(self, version: str, kind: str) -> list[tuple[complex, int]]:
        """The "zeros" or "poles" of one version, each with the number of its stage."""
        chain = self._chain
        found = []
        for link, roots in zip(chain.stages, chain.roots.get(version, ()), strict=False):
            if version == "analog" and roots.plane != "s":
                continue  # This stage has no analog prototype.
            found += [(z, link.number) for z in _in_z_plane(roots, kind)]
        return found

    @cached_property
    def _z_plane(self) -> Chart:
        layers: dict[str, tuple[Any, ...]] = {
            "circle": (np.cos(_CIRCLE_ANGLES), np.sin(_CIRCLE_ANGLES))
        }
        multiplicity: Counter[complex] = Counter()
        radius = 1.0  # of the outermost root that is worth showing
        for version in _VERSIONS:
            for kind in ("zeros", "poles"):
                found = self._roots(version, kind)
                if version == "ideal":
                    multiplicity |= Counter(complex(np.round(z, 9)) for z, _ in found)
                z, stages = np.array(list(dict.fromkeys(found)), dtype=complex).reshape(-1, 2).T
                layers[f"{version}_{kind}"] = (z.real, z.imag, stages.real)
                radius = max(radius, np.abs(z[np.abs(z) < 3]).max(initial=0))
        repeated = [(z.real, z.imag, count) for z, count in multiplicity.items() if count > 1]
        layers["counts"] = tuple(np.array(repeated).T) if len(repeated) <= 32 else ()
        edge = math.ceil(4 * radius + 0.5) / 4

        title = "Poles × and zeros ○"
        ideal = self._chain.roots["ideal"]
        if any(len(set(roots.zeros)) > _MAX_ZEROS for roots in ideal):
            title += f", the {_MAX_ZEROS} nearest DC"
        elif len({roots.sample_rate for roots in ideal}) > 1:
            title += ", at each stage's rate"
        return Chart(
            title=title,
            x_label="real",
            y_label="imaginary",
            x_limits=(-edge, edge),
            y_limits=(-edge, edge),
            layers=layers,
            square=True,
        )


def _in_z_plane(roots: Roots, kind: str) -> list[complex]:
    """The "zeros" or "poles" to draw. An analog root s below Nyquist is mapped to exp(sT)."""
    found = np.array(getattr(roots, kind), dtype=complex)
    if roots.plane == "s":
        found = found / roots.sample_rate
        return list(np.exp(found[(np.abs(found.imag) <= np.pi) & (found.real < 10)]))
    distinct = np.unique(found)
    if len(distinct) > _MAX_ZEROS:  # A long running sum: its zeros would merge into the circle.
        nearest = distinct[np.argsort(np.abs(distinct - 1))[:_MAX_ZEROS]]
        found = found[np.isin(found, nearest)]
    return list(found)
