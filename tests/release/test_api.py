"""Designs, models, responses and results, used as the manual uses them."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from fxpmath import Fxp
from pytest import approx
from scipy import signal

import fixfilt
from fixfilt import Format
from fixfilt.stages import Analog, Bandpass, Biquad, CicDecimator, Lowpass, Notch, Peaking
from fixfilt.testing import assert_matches
from tests.release.support import X, Y, needs, rates_output, tone_output

B, A = [0.125, 0.25, 0.125], [1, -1, 0.5]
HEAD = {"sample_rate": 48000, "input": "s16/15"}
REAL_X, REAL_Y = np.array(X) / 32768, np.array(Y) / 32768


@pytest.fixture
def tone():
    return fixfilt.load("tone.toml")


def test_a_design_and_its_lock_file():
    design = fixfilt.create(
        CicDecimator(order=4, rate=25),
        {"type": "lowpass", "order": 2, "cutoff": 5000},
        name="front_end",
        sample_rate=1_200_000,
        input="s16/15",
        target={"clock": 100e6},
    )
    assert isinstance(design, fixfilt.Design)
    assert (design.name, design.channels) == ("front_end", 1)
    assert (design.sample_rate, design.output_rate) == (1_200_000, 48000)
    assert isinstance(design.sample_rate, Fraction) and isinstance(design.output_rate, Fraction)
    assert design.input == design.output == Format.parse("s16/15")
    assert {type(format) for format in design.signals.values()} == {Format}
    assert not design.writable and not design.rates
    assert {type(choice) for choice in design.stages[1].choices} == {str}
    with pytest.raises(AttributeError):
        design.name = "other"
    design.save("front_end.lock.json")
    assert fixfilt.load(Path("front_end.lock.json")) == design


@pytest.mark.parametrize(
    ("spellings", "fields", "codes"),
    [
        ("s16/15 fxp-s16/15 Q1.15 sfix16_En15", (True, 16, 15), (-32768, 32767)),
        ("s18/16 Q2.16 sfix18_En16", (True, 18, 16), (-131072, 131071)),
        ("u12/0 UQ12.0 ufix12", (False, 12, 0), (0, 4095)),
        ("s8/-3 sfix8_E3", (True, 8, -3), (-128, 127)),
    ],
)
def test_formats(spellings, fields, codes):
    for text in spellings.split():
        format = Format.parse(text)
        assert format == Format(*fields)
        assert (format.signed, format.word, format.frac) == fields
        assert (format.min_code, format.max_code) == codes
        assert format.lsb == 2.0 ** -fields[2]
        assert str(format) == spellings.split()[0]


def test_bad_input_is_an_input_error(tone):
    for call in (
        lambda: Format.parse("Q15"),
        lambda: fixfilt.load("absent.toml"),
        lambda: Lowpass(order=2, cutoff=100, no_such_key=1),
        lambda: fixfilt.create(Lowpass(order=2, cutoff=30000), **HEAD),
        lambda: tone.run([40000], raw=True),
    ):
        with pytest.raises(fixfilt.InputError):
            call()


def test_a_missing_tool_is_a_tool_error(tone, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(fixfilt.ToolError):
        tone.verify(simulator="icarus", effort="quick")


def test_what_goes_in_and_comes_out(tone):
    codes, values = tone.run(X, raw=True), tone.run(REAL_X)
    assert (codes.dtype, codes.tolist()) == (np.int64, Y)
    assert (values.dtype, values.tolist()) == (np.float64, REAL_Y.tolist())
    fixed = tone.run(Fxp(REAL_X, dtype="fxp-s16/15"))
    assert (fixed.dtype, fixed.val.tolist()) == ("fxp-s16/15", Y)
    for design in (tone, fixfilt.load("stereo.toml")):
        both = design.run(np.transpose([X, Y]), raw=True)
        assert both.T.tolist() == [Y, tone_output(Y)]


def test_wide_words_stay_exact():
    wide = fixfilt.create({"type": "decimate", "rate": 2}, sample_rate=1, input="s80/70")
    assert wide.run([2**75 + 1, 0], raw=True).tolist() == [2**75 + 1]
    (value,) = wide.run([0.5, 0])
    assert isinstance(value, Fraction) and value == 0.5


@pytest.mark.parametrize("engine", ["compiled", "python"])
def test_a_model_keeps_its_state(tone, engine):
    model = tone.model(probes=["s1_sos1.y"], engine=engine)
    assert model.run(X[:50], raw=True).tolist() == Y[:50]
    with pytest.raises(fixfilt.InputError):
        model.run([1, 40000], raw=True)
    traces = model.trace(X[50:], raw=True)
    assert traces["output"].tolist() == traces["s1_sos1.y"].tolist() == Y[50:]
    assert tone.signals["s1_sos1.y"] == Format.parse("s16/15")
    assert (model.overflows, model.clipped) == ({}, 0)
    with pytest.warns(fixfilt.OverflowWarning):
        model.run([2.0, 0.0])
    assert model.clipped == 1
    model.reset()
    assert model.clipped == 0
    assert model.trace(REAL_X)["output"].tolist() == REAL_Y.tolist()


def test_reference(tone):
    assert tone.reference(REAL_X) == approx(signal.lfilter(B, A, REAL_X))
    ringing = fixfilt.load("ringing.toml")
    b, a = np.array([0.025, 0, -0.025]), np.array([1, -1.8, 0.95])
    assert ringing.reference(X, raw=True) == approx(signal.lfilter(b, a, X))
    rounded = signal.lfilter(np.round(b * 2**14), np.round(a * 2**14), X)
    assert ringing.reference(X, raw=True, coefficients="quantized") == approx(rounded)


def test_a_rate_set_at_run_time():
    design = fixfilt.load("rates.toml")
    assert list(design.rates) == [2, 4, 8]
    assert design.run(X, raw=True).tolist() == rates_output(X, 4)
    assert design.at_rate(8).run(X, raw=True).tolist() == rates_output(X, 8)
    assert design.at_rate(8).output_rate == 6000
    assert design.analyze(rate=8).passed


def test_writable_coefficients():
    design = fixfilt.load("writable.toml")
    assert list(design.writable) == [f"s1_sos1.{name}" for name in ("b0", "b1", "b2", "a1", "a2")]
    for coefficient, value in zip(design.writable.values(), B + A[1:], strict=True):
        assert (coefficient.value, coefficient.code) == (value, value * 2**14)
        assert coefficient.format == Format.parse("s16/14")
    halved = [x >> 1 for x in X]
    for new in ("halved.toml", Biquad(sos=[[0.5, 0, 0, 1, 0, 0]])):
        retuning = design.retune(new)
        assert retuning.holds is True
        assert retuning.writes == {0: 8192, 1: 0, 2: 0, 3: 0, 4: 0}
        assert retuning.design.run(X, raw=True).tolist() == halved
    model = design.model()
    assert model.run(X[:40], raw=True).tolist() == Y[:40]
    model.write(retuning.writes)
    assert model.run(X[40:], raw=True).tolist() == halved[40:]
    assert design.retune("ringing.toml").holds is False
    assert fixfilt.load("bell.toml").retune(Notch(frequency=2000, q=2)).holds


def test_response(tone):
    f = np.array([500.0, 3000.0, 9000.0])
    h = signal.freqz(B, A, f, fs=48000)[1]
    response = tone.response("ideal", 1)
    assert response.at(f) == approx(h)
    assert response.magnitude(f) == approx(abs(h))
    assert response.magnitude_db(f) == approx(20 * np.log10(abs(h)))
    assert response.phase(f) == approx(np.angle(h))
    assert response.phase_delay(f) == approx(-np.angle(h) / (2 * np.pi * f))
    assert response.group_delay(f) == approx(signal.group_delay((B, A), f, fs=48000)[1] / 48000)
    assert response.step(8) == approx(signal.lfilter(B, A, np.ones(8)))
    assert response.impulse(8) == approx(signal.lfilter(B, A, signal.unit_impulse(8)))
    assert list(response.crossings(abs(h[2]))) == approx([9000])
    (roots,) = tone.response().roots()
    assert list(roots.zeros) == approx([-1, -1], abs=1e-6)
    assert sorted(roots.poles, key=np.imag) == approx([0.5 - 0.5j, 0.5 + 0.5j])


def test_an_analog_response():
    w = 2 * math.pi * 1000
    design = fixfilt.create(Analog(numerator=[w * w], denominator=[1, w, w * w]), **HEAD)
    response = design.response(version="analog", stage=1)
    assert response.at([1000]) == approx([-1j])
    assert response.roots()[0].resonances[0] == approx((1000, 0.5))


def test_profile(tone):
    def gain(f):
        return abs(signal.freqz(B, A, np.atleast_1d(f), fs=48000)[1])

    profile = tone.profile(stage=1, version="ideal", at=[1000], samples=8)
    found = profile.characteristics
    assert (found.dc_gain, found.nyquist_gain, found.reference_gain) == approx((1, 0, 1), abs=1e-9)
    assert gain(found.cutoffs) == approx([math.sqrt(0.5)])
    assert found.peak_gain == approx(gain(np.arange(24000.0)).max())
    assert gain(found.peak_frequency) == approx([found.peak_gain])
    assert gain(found.unity_crossings) == approx([1])
    assert list(found.zero_frequencies) == approx([24000])
    assert found.stopband_gain is None and found.stopband_frequency is None
    delay = signal.group_delay((B, A), [float(found.delay_frequency)], fs=48000)[1]
    assert [found.group_delay] == approx(delay / 48000, rel=1e-5)
    assert profile.transient.overshoot == approx(signal.lfilter(B, A, np.ones(50)).max() - 1)
    assert 0 < profile.transient.rise_time < profile.transient.settling_time < 1e-3

    bell = fixfilt.create(Peaking(frequency=1000, q=2, gain_db=-20), **HEAD)
    cut = bell.profile("ideal").characteristics
    assert (cut.dip_gain, cut.dip_frequency) == approx((0.1, 1000), rel=1e-4)
    lobes = fixfilt.load("rates.toml").profile().characteristics
    assert lobes.stopband_gain == approx(2 / 27, rel=1e-4)
    assert 12000 < lobes.stopband_frequency < 24000


def test_the_steps_of_a_classical_design():
    edges = {"passband": (10000, 14000), "stopband": (8750, 16000)}
    steps = Bandpass(family="chebyshev1", **edges, ripple_db=1, attenuation_db=40).design(48000)
    assert steps.order == len(steps.prototype.poles) == len(steps.sos) == 6
    assert round(steps.tightened["stopband"][1]) == 23697
    assert steps.warped["passband"][0] == approx(48000 / math.pi * math.tan(math.pi / 4.8))
    assert len(steps.analog.poles) == len(steps.poles) == len(steps.zeros) == 12


def test_analysis():
    design = fixfilt.load("ringing.toml")
    analysis = design.analyze(tone=3000, record=16384)
    assert analysis.passed is True and not analysis.failures
    assert "\n".join(analysis.lines()) == str(analysis)

    bounds, node = analysis.bounds, analysis.bounds.nodes["s1_sos1.y"]
    assert bounds.safe is False and bounds.safe_level == approx(0.781, abs=0.01)
    assert bounds.error_lsb > 30 and "s1_sos1.y" in bounds.shares
    assert (node.verdict, node.bits) == ("can overflow", 17)
    assert list(map(float, node.values)) == approx([-1.28, 1.28], abs=0.02)
    codes = analysis.witnesses["s1_sos1.y"].codes
    with warnings.catch_warnings(action="error", category=fixfilt.OverflowWarning):
        model = design.model(warn=False)
        model.run(codes, raw=True)
    assert model.overflows == {"s1_sos1.y": 1}
    with pytest.warns(fixfilt.OverflowWarning):
        design.run(codes, raw=True)

    noise, measured = analysis.noise, analysis.measured
    power = np.sum(signal.lfilter([1], [1, -1.8, 0.95], signal.unit_impulse(2000)) ** 2) / 12
    for result, slack in ((noise, 0.01), (measured, 0.3)):
        assert result.power == approx(power, rel=slack)
        assert result.rms == approx(math.sqrt(power), rel=slack)
        assert result.power_dbfs == approx(10 * math.log10(power / 2**29), abs=1.5)
        assert abs(result.bias) < 0.5
    assert np.trapezoid(noise.density, noise.frequencies) == approx(power, rel=0.05)
    assert len(measured.frequencies) == len(measured.density) > 0
    assert not noise.idle and "s1_sos1.y" in noise.shares
    assert measured.rms < measured.peak_error < 34
    assert 50 < measured.tone.sinad_db <= measured.tone.snr_db < 100
    assert measured.tone.sfdr_db >= measured.tone.sinad_db
    assert 10 < measured.tone.enob < 16

    cycles = analysis.cycles
    cycle = next(cycle for cycle in cycles.found if cycle.kind == "limit cycle")
    assert 0 < cycle.size <= cycles.zero_input_bound and cycles.dead_band_bound >= 1
    assert design.model(warn=False).run(cycle.replay(), raw=True)[-cycle.period :].any()
    assert analysis.coefficients is not None
    assert analysis.profile.characteristics.peak_gain == approx(1, abs=0.01)


def test_the_checks_of_each_stage():
    safe = fixfilt.load("scheme.toml").analyze()
    assert safe.bounds.safe is True and safe.bounds.error_lsb < 1
    assert safe.schemes[1].passed is True
    missed = fixfilt.load("missed.toml").analyze()
    assert missed.passed is False and missed.failures and not missed.schemes[1].passed
    cic = fixfilt.create(CicDecimator(order=2, rate=4), **HEAD).analyze()
    assert len(cic.register_widths[1]) == 4
    assert "modular" in {node.verdict for node in cic.bounds.nodes.values()}


def test_sweep():
    with ThreadPoolExecutor(2) as pool:
        table = fixfilt.sweep("open.toml", max_error_lsb=[0.6, 4], executor=pool)
    assert [row.settings["max_error_lsb"] for row in table.rows] == [0.6, 4]
    assert table.rows[0].state_bits > table.rows[1].state_bits
    axes = {"form": ["df1"], "error_feedback": [False], "coefficients": ["s18/16"], "state": [24]}
    axes |= {"input": [14], "output": ["s16/15"], "rounding": ["half_even"]}
    (row,) = fixfilt.sweep("scheme.toml", stage=1, **axes).rows
    assert set(row.settings) == set(axes) and not row.note
    assert (row.safe, row.meets_scheme, row.noise_may_be_more) == (True, True, False)
    assert abs(row.bias_lsb) < row.noise_lsb < row.error_lsb < 1
    assert 0 < row.response_error < 0.001
    assert row.state_bits > 24 and row.coefficient_bits > 18


def test_the_design_tools():
    setting = fixfilt.nearest(500, sample_rate=48000, types=["lpf1"])[0]
    assert setting.keys == {"alpha": "1/16"}
    (cutoff,) = fixfilt.create(setting.stage, **HEAD).profile().characteristics.cutoffs
    assert cutoff == approx(493.209, abs=0.001)
    pair = fixfilt.antialias(sample_rate=1_200_000, order=4, rate=25, passband=5000)[0]
    design = fixfilt.create(*pair.stages, sample_rate=1_200_000, input="s16/15")
    assert design.output_rate == 48000
    assert np.ptp(design.response().magnitude_db(np.linspace(0, 5000, 50))) < 0.11


def test_compare(tone):
    result = tone.compare(X, [0, 0, 0, *tone_output(X, half=4)], raw=True)
    assert (result.passed, result.offset) == (False, -3)
    assert result.diagnosis.causes[0].kinds == ("rounding",)
    assert tone.compare(REAL_X, REAL_Y).passed is True
    assert tone.compare(X, Y[5:], raw=True, offset=5).passed
    assert not tone.compare(X, Y[5:], raw=True, offset=4).passed
    assert tone.compare(X[20:], Y[20:], raw=True, warm_up=100).passed


def test_assert_matches(tone):
    assert_matches(tone, [8000, 0, 0, 0], [1000, 3000, 3500, 2000], raw=True)
    assert_matches(tone, REAL_X, REAL_Y)
    assert_matches(tone, Fxp(REAL_X, dtype="fxp-s16/15"), Fxp(REAL_Y, dtype="fxp-s16/15"))
    assert_matches(tone, X, [0, 0, *Y[:100]], raw=True, align=True)
    for y in (REAL_Y[:100], REAL_Y + 2**-15, REAL_Y + 2**-18):
        with pytest.raises(AssertionError):
            assert_matches(tone, REAL_X, y)


PLOTS = {
    "magnitude passband deviation phase group_delay phase_delay": {"stage": 1, "log": True},
    "poles pole_detail step impulse": {"stage": 1},
    "ranges budget": {},
    "output error": {"signal": "square", "frequency": 997, "level_db": -12},
    "spectrum": {"signal": "sine", "frequency": 997, "level_db": -1, "log": False},
}


def test_a_plot_is_a_bokeh_figure(tone):
    from bokeh.plotting import figure

    drawn = tone.plot()
    assert isinstance(drawn, figure) and drawn.renderers
    drawn.scatter([1000], [-0.2], size=8)


@pytest.mark.slow
@needs("iverilog")
def test_every_plot_and_the_report():
    design = fixfilt.load("open.toml")
    for names, options in PLOTS.items():
        for name in names.split():
            assert design.plot(name, **options).renderers
    for name in ("noise", "sweep", "step", "impulse"):
        assert design.plot("output", signal=name).renderers
    checked = design.verify(simulator="icarus", effort="quick")
    for name in ("hardware", "hardware_error"):
        assert design.plot(name, verification=checked, stimulus="step").renderers
    assert "</html>" in design.report(verification=checked)
    assert "<svg" in design._repr_html_()
