"""The report and the notebook view."""

import hashlib
import html
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import fixfilt
from fixfilt.fixed.linear import Scheme
from fixfilt.hdl.synth.result import Route, Synthesis
from fixfilt.report import embed
from fixfilt.report.diagram import diagram
from fixfilt.report.plots import chart
from tests.report.chromium import browser, drawn, opened
from tests.support import needs, random_datapath

SCHEME = {"passband": 2000, "stopband": 6000, "ripple_db": 1, "attenuation_db": 30}
READY = sorted((Path(__file__).parents[2] / "hdl").glob("*.toml"))


def design_of(*stages, **keys):
    return fixfilt.create(*stages, **{"sample_rate": 48000, "input": "s16/15", **keys})


def words(page):
    """What a reader sees."""
    body = re.sub(r"<(script|style|head)\b.*?</\1>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def verdict(page):
    return words(re.search(r'<section id="verdict".*?</section>', page, re.DOTALL)[0])


def with_stage(design, **fields):
    return replace(design, stages=(*design.stages[:-1], replace(design.stages[-1], **fields)))


def section(b0):
    keys = {"form": "df1", "coefficients": "s8/6", "state": "s20/17"}
    return design_of({"type": "biquad", "sos": [[b0, 0, 0, 1, -0.5, 0]], **keys})


@pytest.fixture(scope="module")
def design():
    cic = {"type": "cic_decimator", "order": 2, "rate": 2}
    return design_of(cic, {"type": "lowpass", "family": "elliptic", **SCHEME}, name="review")


@pytest.fixture(scope="module")
def verification(design):
    return design.verify(effort="quick", simulator="icarus")


@pytest.fixture(scope="module")
def page(design, verification):
    return design.report(verification=verification)


@needs("iverilog")
def test_the_verdict_comes_first_and_the_evidence_after(page, verification):
    sections = "verdict response poles structure ranges budget hardware cost"
    assert re.findall(r'<section id="(\w+)"', page) == sections.split()
    assert verdict(page).startswith("Passed ✓")
    assert f"All {verification.outputs:,} outputs equal the model's" in verdict(page)
    assert re.search(r"stage 2 attenuation_db 30 dB [\d.]+ dB at \S+ kHz yes", verdict(page))
    assert "Limits of stage 2: " in words(page)


@needs("iverilog")
def test_it_names_its_lock_file_and_is_the_same_each_time(design, verification, page, tmp_path):
    design.save(tmp_path / "lock.json")
    assert hashlib.sha256((tmp_path / "lock.json").read_bytes()).hexdigest() in words(page)
    assert fixfilt.load(tmp_path / "lock.json").report(verification=verification) == page


def test_a_report_does_not_depend_on_what_bokeh_drew_before(design):
    first = design.report()
    embed._empty_figure.cache_clear()  # The figures are built again, and get other ids from Bokeh.
    assert design.report() == first


def test_bokehs_settings_do_not_reach_the_report(design, monkeypatch):
    expected = design.report()
    monkeypatch.setenv("BOKEH_RESOURCES", "cdn")
    monkeypatch.setenv("BOKEH_MINIFIED", "no")
    monkeypatch.setenv("BOKEH_SIMPLE_IDS", "no")
    embed._empty_figure.cache_clear()
    assert design.report() == expected


def test_no_simulation_is_no_pass(design):
    assert verdict(design.report()).startswith("Not verified")


@needs("iverilog")
def test_a_wrong_core_fails_and_its_error_is_plotted():
    right, wrong = section(0.25), section(0.25 + 1 / 64)
    result = right.verify(effort="quick", simulator="icarus", verilog=wrong.verilog())
    page = right.report(verification=result)
    assert verdict(page).startswith("Failed: hardware")
    assert 'data-chart="hardware_error"' in page
    assert "not simulated" not in words(page)
    _, error = chart(right, "hardware_error", verification=result).columns("from_model").values()
    assert np.abs(error).max() > 100


def test_a_missed_scheme_fails(design):
    tighter = Scheme(((0, 2000),), ((6000, 12000),), 1, 90)
    text = verdict(with_stage(design, scheme=tighter).report())
    assert text.startswith("Failed: spec")
    assert "Stage 2 misses attenuation_db : asked 90 dB" in text


def test_a_missed_error_target_fails():
    design = section(0.25)
    strict = replace(design, target=replace(design.target, max_error_lsb=0.6))
    # Half an LSB at the output, and twice half of the state's quarter LSB.
    assert "Error up to 0.75" in verdict(strict.report())
    assert verdict(strict.report()).startswith("Failed: spec")


def test_an_unstable_design_fails():
    design = section(0.25)
    stage = design.stages[0].with_codes({design.blocks[0].path("a1"): -65})
    quantized = replace(stage.quantized, sos=((0.25, 0, 0, 1, -65 / 64, 0),))
    text = verdict(with_stage(design, steps=stage.steps, quantized=quantized).report())
    assert text.startswith("Failed: response")
    assert "Unstable" in text


def test_an_overflow_inside_is_a_caution():
    keys = {"form": "df2", "coefficients": "s16/13", "state": "s16/15"}
    design = design_of({"type": "biquad", "sos": [[0.01, 0, 0, 1, -1.8, 0.9]], **keys})
    text = verdict(design.report())
    assert "with cautions: overflow" in text
    assert "can overflow" in text
    assert "for any input" not in text


@pytest.mark.parametrize("mhz, opening", [(80, "Failed: synthesis"), (120, "Not verified")])
def test_a_routed_clock_is_held_against_the_target(mhz, opening):
    counts = {"logic": 1234, "flip_flops": 56, "dsps": 2, "block_rams": 0, "lut_rams": 0}
    names = {"name": "filter", "target": "ecp5", "device": "a device", "logic_unit": "LUTs"}
    rest = {"cells": {}, "tools": (), "notes": (), "netlist": "", "required_mhz": 100}
    synthesis = Synthesis(**counts, **names, **rest, routes=(Route(1, mhz, ()),))
    page = section(0.25).report(synthesis=synthesis)
    assert "not synthesized" not in words(page)
    text = verdict(page)
    assert text.startswith(opening)
    assert f"1,234 LUTs, 2 DSP, {mhz}.0 MHz" in text


def test_text_from_a_lock_file_stays_text():
    text = "</script><img src=x> & {{ 1 }}"
    design = with_stage(section(0.25), choices=(text,))
    for page in (design.report(), design._repr_html_()):
        assert "<img src=x>" not in page
        assert text in words(page)


def test_a_rate_too_high_for_a_test_signal_is_said_so():
    from fixfilt.report.page import _signal_section

    design = design_of({"type": "decimate", "rate": 1 << 18})
    assert "too many for a quick test signal" in _signal_section(design, log=False).note


@pytest.mark.parametrize("seed", range(30))
def test_the_diagram_has_every_format(seed):
    design = random_datapath(seed, writable=True)
    texts = [each.text for each in ElementTree.fromstring(diagram(design)).findall(".//{*}text")]
    boxes = [text.split()[-1] for text in texts if text]
    for block in design.blocks:
        used = (t.coefficient for eq in block.equations for t in eq.terms if t.constant_factor)
        formats = [*block.formats.values(), *(c.format for c in used if c)]
        assert all(boxes.count(str(format)) >= formats.count(format) for format in formats)


def test_the_notebook_view_needs_no_script_and_styles_only_itself(design):
    view = design._repr_html_()
    assert "<script" not in view
    assert "None inside, for any input" in words(view)
    assert 'aria-label="Magnitude"' in view
    styles = re.sub(
        r"/\*.*?\*/|@media \w+ \{", "", "".join(re.findall("(?s)<style>(.*?)</style>", view))
    )
    selectors = [s.strip() for rule in re.findall(r"([^{}]+)\{", styles) for s in rule.split(",")]
    assert all(selector.startswith((".fixfilt", ".ff-d")) for selector in selectors)


@pytest.mark.slow
def test_the_notebook_view_does_not_pay_for_importing_bokeh():
    code = (
        "import sys, fixfilt\n"
        "design = fixfilt.create({'type': 'lpf1', 'alpha': 0.5}, sample_rate=1, input='s8/7')\n"
        "design._repr_html_()\n"
        "sys.exit('bokeh' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
@pytest.mark.parametrize("spec", READY, ids=lambda path: path.stem)
def test_each_ready_design_has_a_clean_report(spec):
    page = fixfilt.load(spec).report()
    assert verdict(page).startswith("Not verified")
    assert not re.search(r"\b(nan|inf|undefined)\b", words(page))


@pytest.mark.slow
@needs("chromium", "iverilog")
def test_in_a_browser_it_works_offline_and_without_scripts(page, tmp_path):
    path = tmp_path / "report.html"
    path.write_text(page, encoding="utf-8")
    with browser() as chromium:
        with opened(chromium, path.as_uri(), offline=True) as tab:
            whole = drawn(tab, "magnitude", "quantized")
            assert max(whole["x"]) == 24000
            box = tab.locator("[data-chart=magnitude] .frame").bounding_box()
            tab.mouse.move(box["x"] + 300, box["y"] + 50)
            tab.mouse.down()
            tab.mouse.move(box["x"] + 500, box["y"] + 150, steps=3)
            tab.mouse.up()
            low, high = drawn(tab, "magnitude", "quantized")["span"]
            assert whole["span"][0] < low < high < whole["span"][1]
            tab.mouse.dblclick(box["x"] + 400, box["y"] + 100)
            assert drawn(tab, "magnitude", "quantized")["span"] == whole["span"]
            tab.click("[data-chart=magnitude] [data-layers=ideal]")
            assert not drawn(tab, "magnitude", "ideal")["visible"]
            assert drawn(tab, "hardware", "hardware")["y"] == drawn(tab, "hardware", "model")["y"]
        with opened(chromium, path.as_uri(), java_script_enabled=False) as tab:
            assert tab.locator("[data-chart=magnitude] .frame > svg").is_visible()


@pytest.mark.parametrize(
    ("channels", "shown"), [(1, "96 bits coefficients"), (3, "96 bits per channel, 288 in all")]
)
def test_the_state_bits_are_those_of_sweep_and_of_a_count_by_hand(channels, shown):
    # Two DF1 sections delay their input, the signal between them and their output: two words each.
    by_hand = 3 * 2 * 16
    stage = {"type": "lowpass", "family": "butterworth", "order": 4, "cutoff": 6000, "form": "df1"}
    spec = {"sample_rate": 48000, "input": "s16/15", "channels": channels, "stage": [stage]}
    (row,) = fixfilt.sweep(spec, state="s16/14").rows
    assert row.state_bits == by_hand
    design = design_of(stage | {"state": "s16/14"}, channels=channels)
    assert f"filter state {shown}" in words(design.report())
