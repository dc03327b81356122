"""What the plots show, against scipy and closed forms."""

import json
import re

import numpy as np
import pytest
from scipy import signal

import fixfilt
from fixfilt.errors import InputError
from fixfilt.report import svg
from fixfilt.report.chart import Chart, minmax_points
from fixfilt.report.curves import CURVES
from fixfilt.report.figures import standalone_figure
from fixfilt.report.plots import chart

FS = 48000
SOS = signal.cheby1(4, 1, 3000, fs=FS, output="sos")


def design_of(*stages, **keys):
    return fixfilt.create(*stages, **{"sample_rate": FS, "input": "s16/15", **keys})


@pytest.fixture(scope="module")
def chebyshev():
    keys = {"family": "chebyshev1", "order": 4, "cutoff": 3000, "ripple_db": 1}
    return design_of({"type": "lowpass", **keys})


@pytest.fixture(scope="module")
def coarse():
    """Its coefficients round to 3/64, 6/64, 3/64, -90/64 and 38/64."""
    row = [0.05, 0.1, 0.05, 1, -1.4, 0.6]
    keys = {"form": "df1", "coefficients": "s8/6", "state": "s16/15"}
    return design_of({"type": "biquad", "sos": [row], **keys})


def line(design, name, layer, **options):
    return chart(design, name, **options).columns(layer).values()


@pytest.mark.parametrize("log", [False, True])
def test_magnitude_of_the_ideal_and_the_analog_filter(chebyshev, log):
    f, level = line(chebyshev, "magnitude", "ideal", log=log)
    gain = np.abs(signal.sosfreqz(SOS, f, fs=FS)[1])
    assert 10 ** (level / 20) == pytest.approx(gain, abs=1e-9)
    assert (f[0] > 0, f[-1]) == (log, FS / 2)
    f, level = line(chebyshev, "magnitude", "analog", log=log)
    analog = signal.cheby1(4, 1, 3000, analog=True, output="zpk")
    assert 10 ** (level / 20) == pytest.approx(np.abs(signal.freqs_zpk(*analog, f)[1]), abs=1e-9)


def test_the_quantized_curves_are_of_the_rounded_coefficients(coarse):
    b, a = [3, 6, 3], [64, -90, 38]
    f, level = line(coarse, "magnitude", "quantized")
    assert 10 ** (level / 20) == pytest.approx(np.abs(signal.freqz(b, a, f, fs=FS)[1]), abs=1e-9)
    f, level = line(coarse, "deviation", "difference")
    ideal = signal.freqz([0.05, 0.1, 0.05], [1, -1.4, 0.6], f, fs=FS)[1]
    error = np.abs(signal.freqz(b, a, f, fs=FS)[1] - ideal)
    assert 10 ** (level / 20) == pytest.approx(error, abs=1e-9)
    x, y, _ = line(coarse, "poles", "quantized_poles")
    assert np.sort_complex(x + 1j * y) == pytest.approx(np.sort_complex(np.roots(a)))


def test_phase_and_delays(chebyshev):
    f, degrees = line(chebyshev, "phase", "ideal", log=False)
    low = (f > 0) & (f < 15000)
    angle = np.unwrap(np.angle(signal.sosfreqz(SOS, f[low], fs=FS)[1]))
    assert np.radians(degrees[low]) == pytest.approx(angle)
    _, delay = line(chebyshev, "phase_delay", "ideal", log=False)
    assert delay[low] == pytest.approx(-angle / (2 * np.pi * f[low] / FS))
    _, delay = line(chebyshev, "group_delay", "ideal", log=False)
    expected = signal.group_delay(signal.sos2tf(SOS), f[low], fs=FS)[1]
    assert delay[low] == pytest.approx(expected, rel=1e-6)


def test_group_delay_has_no_spike_at_a_null():
    keys = {"family": "chebyshev2", "order": 4, "cutoff": 12000, "attenuation_db": 60}
    _, delay = line(design_of({"type": "lowpass", **keys}), "group_delay", "ideal")
    assert 0 < delay.min() < delay.max() < 10


def test_step_and_impulse_last_until_they_settle(chebyshev):
    t, y = line(chebyshev, "step", "ideal")
    assert t * FS == pytest.approx(np.arange(len(t)))
    assert y == pytest.approx(signal.sosfilt(SOS, np.ones(len(t))))
    assert y[-1] == pytest.approx(10 ** (-1 / 20), abs=0.005)
    _, y = line(chebyshev, "impulse", "ideal")
    assert y == pytest.approx(signal.sosfilt(SOS, signal.unit_impulse(len(y))))


def test_a_narrow_notch_is_not_missed():
    f, level = line(design_of({"type": "notch", "frequency": 50, "q": 500}), "magnitude", "ideal")
    assert level.min() < -100
    assert f[level.argmin()] == pytest.approx(50, abs=1e-3)


@pytest.mark.parametrize(
    "kind, layer, spacing", [("cic_decimator", "aliases", 6000), ("cic_interpolator", "images", FS)]
)
def test_the_bands_that_fold_lie_around_each_multiple_of_the_low_rate(kind, layer, spacing):
    low, high = line(design_of({"type": kind, "order": 3, "rate": 8}), "magnitude", layer)
    edge = spacing - low[0]
    x = np.pi * edge / spacing
    assert (np.sin(x) / (8 * np.sin(x / 8))) ** 3 == pytest.approx(0.5**0.5, abs=1e-4)
    assert low == pytest.approx(spacing * np.arange(1, 5) - edge)
    assert high == pytest.approx([*(spacing * np.arange(1, 4) + edge), 4 * spacing])


def test_a_stage_is_drawn_against_its_scheme_at_its_own_rate():
    scheme = {"passband": 2000, "stopband": 5000, "ripple_db": 1, "attenuation_db": 40}
    design = design_of({"type": "decimate", "rate": 2}, {"type": "lowpass", **scheme})
    boxes = np.array([*line(design, "magnitude", "scheme", stage=2, log=False)]).T
    assert sorted(np.clip(boxes, -99, None).tolist()) == [
        [0, 2000, -99, -1],
        [0, 2000, 0, 1000],
        [5000, 12000, -40, 1000],
    ]


def test_the_test_signal_goes_through_the_recurrence(coarse):
    options = {"signal": "step", "level_db": -20}
    _, shown = line(coarse, "output", "model", **options)
    x, y = [0, 0, *[3277] * len(shown)], [0, 0]
    for n in range(len(shown)):
        y.append(round((3 * x[n + 2] + 6 * x[n + 1] + 3 * x[n] + 90 * y[-1] - 38 * y[-2]) / 64))
    assert (shown * 32768).tolist() == y[2:]
    exact = signal.lfilter([3, 6, 3], [64.0, -90, 38], x[2:])
    _, error = line(coarse, "error", "from_quantized", **options)
    assert error == pytest.approx(y[2:] - exact, abs=1e-6)


def test_the_spectrum_reads_a_sine_at_its_level():
    design = design_of({"type": "fir", "taps": [0.5]})
    f, level = line(design, "spectrum", "output", frequency=3000, level_db=-20)
    assert (f[level.argmax()], level.max()) == pytest.approx((3000, -26.02), abs=0.01)


def test_a_slow_pole_does_not_crowd_the_sine_that_is_shown():
    _, y = line(design_of({"type": "dc_blocker", "alpha": "1/4096"}), "output", "model")
    assert 6 <= np.count_nonzero(np.diff(y > 0)) <= 20


def test_the_error_of_a_wide_word_is_not_that_of_float64():
    design = design_of({"type": "lowpass", "order": 2, "cutoff": 1000}, input="s80/79")
    _, error = line(design, "error", "from_quantized")
    assert 0.1 < np.abs(error).max() <= 1


def test_thinning_keeps_every_peak():
    y = np.zeros(100_000)
    y[[12_345, 77_777]] = 5, -7
    x, kept = minmax_points(np.arange(len(y)), y, 200)
    assert len(x) <= 202
    assert (x[kept.argmax()], x[kept.argmin()]) == (12_345, 77_777)


def test_a_still_picture_puts_points_where_its_ticks_say():
    layers = {"ideal": ([10, 100], [0, -40])}
    axes = {"x_limits": (1, 1000), "y_limits": (-60, 20), "log": True}
    text = svg.picture(Chart(title="", x_label="", y_label="", layers=layers, **axes), 500, 300)
    ticks = re.findall(r'<text x="(\S+)" y="(\S+)" text-anchor="(\w+)">([^<]+)<', text)
    x = {label: at for at, _, anchor, label in ticks if anchor == "middle"}
    y = {label: float(at) - 4 for _, at, anchor, label in ticks if anchor == "end"}
    assert f'"M{x["10"]} {y["0"]:.1f}L{x["100"]} {y["-40"]:.1f}"' in text


def test_every_plot_is_a_bokeh_figure_that_can_be_drawn_on_and_combined(coarse):
    from bokeh.embed import json_item
    from bokeh.layouts import column

    names = [*CURVES, "ranges", "budget", "output", "error", "spectrum"]
    figures = [coarse.plot(name) for name in names]
    figures[0].line([0, 1], [0, 1])
    assert json.dumps(json_item(column(figures))).count('"name": "Figure"') == len(names)
    data = figures[0].select_one({"tags": "quantized"}).data_source.data
    assert data["y"][0] == pytest.approx(0, abs=1e-9)  # 12/64 over 12/64


def test_bokeh_is_not_asked_to_typeset_titles_or_row_labels():
    from bokeh.models import PlainText

    axes = {"x_label": "", "y_label": "", "x_limits": (0, 1), "y_limits": (0, 1)}
    figure = standalone_figure(Chart(title="$$a$$", rows=("$$b$$",), layers={}, **axes))
    texts = [figure.title.text, figure.yaxis[0].major_label_overrides[0]]
    assert [(type(each), each.text) for each in texts] == [
        (PlainText, "$$a$$"),
        (PlainText, "$$b$$"),
    ]


def test_a_log_axis_spans_more_than_the_two_decades_that_bokeh_ticks_linearly():
    design = design_of({"type": "notch", "frequency": 200, "q": 10}, sample_rate=2000)
    assert chart(design, "magnitude", log=True).x_limits == (1, 1000)


@pytest.mark.parametrize(
    "name, options, message",
    [
        ("magnitud", {}, "Did you mean `magnitude`"),
        ("magnitude", {"stage": 2}, "no stage 2. Use 1 to 1"),
        ("magnitude", {"lgo": True}, "Did you mean `log`"),
        ("ranges", {"stage": 1}, "It takes none"),
        ("output", {"signal": "sin"}, "Did you mean `sine`"),
        ("output", {"frequency": 24000}, "less than 24000"),
        ("output", {"level_db": 3}, "-300 to 0"),
        ("hardware", {}, "verification="),
    ],
)
def test_bad_options_name_the_remedy(coarse, name, options, message):
    with pytest.raises(InputError, match=message):
        coarse.plot(name, **options)


def test_the_limits_of_a_target_are_drawn_over_every_alias():
    stage = {"type": "cic_decimator", "order": 3, "rate": 4}
    design = design_of(stage, target={"passband": 1000, "attenuation_db": 60})
    boxes = np.array([*line(design, "magnitude", "scheme", log=False)]).T
    assert boxes[:, :3] == pytest.approx(np.array([[11e3, 13e3, -60], [23e3, 24e3, -60]]), abs=1e-4)
