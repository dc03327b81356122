"""The explorer's page, used in headless Chromium."""

import tomllib

import numpy as np
import pytest
from playwright.sync_api import expect

import fixfilt
from fixfilt.design.catalogue import STAGE_TYPES
from tests.report.chromium import browser, drawn, opened
from tests.support import needs

pytestmark = [pytest.mark.slow, needs("chromium")]


@pytest.fixture(scope="module")
def chromium():
    with browser() as chromium:
        yield chromium


@pytest.fixture(scope="module")
def tab(chromium, server):
    with opened(chromium, server.url) as tab:
        yield tab


@pytest.fixture
def page(tab):
    settle(tab, "ready", "error")
    tab.select_option("#preset", "Butterworth low-pass")
    settle(tab)
    return tab


def settle(page, *states):
    page.wait_for_selector(", ".join(f"body[data-state={state}]" for state in states or ["ready"]))


def control(page, label, card="stage 1"):
    return page.locator(f'[data-place="{card}"] [aria-label="{label}"]')


def enter(field, text):
    field.fill(text)
    field.press("Enter")


def spec_of(page):
    return tomllib.loads(page.input_value("#text"))


def half_power(page, layer):
    curve = drawn(page, "magnitude", layer)
    return np.interp(3.0103, -np.array(curve["y"]), curve["x"])


def download(page, button, folder):
    with page.expect_download() as coming:
        page.get_by_role("button", name=button, exact=True).click()
    path = folder / coming.value.suggested_filename
    coming.value.save_as(path)
    return path


def test_every_view_is_drawn_with_all_three_filters(page):
    for chart in ("magnitude", "passband", "phase", "group_delay", "phase_delay", "step"):
        assert all(drawn(page, chart, layer)["x"] for layer in ("analog", "ideal", "quantized"))
    assert len(drawn(page, "poles", "quantized_poles")["x"]) == 4
    assert drawn(page, "output", "model")["y"]
    assert drawn(page, "spectrum", "from_quantized")["y"]
    expect(page.locator("#characteristics tr", has_text="-3 dB")).to_contain_text("5000 Hz")
    expect(page.locator("#findings")).to_contain_text("for any input")
    for visible in (False, True):
        page.click("[data-chart=magnitude] [data-layers=analog]")
        assert drawn(page, "phase", "analog")["visible"] == visible


def test_the_curves_follow_a_dragged_slider(page):
    box = control(page, "cutoff slider").bounding_box()
    y = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + 0.2 * box["width"], y)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.5 * box["width"], y, steps=8)
    page.mouse.up()
    settle(page)
    cutoff = float(control(page, "cutoff").input_value())
    assert 11000 < cutoff < 13000
    assert half_power(page, "ideal") == pytest.approx(cutoff, rel=0.005)
    assert half_power(page, "quantized") == pytest.approx(cutoff, rel=0.01)


def test_word_lengths_and_rounding_reach_the_model(page):
    control(page, "form").select_option("df1")
    control(page, "coefficients slider").fill("9")
    control(page, "output slider", "").fill("8")
    control(page, "rounding", "").select_option("floor")
    settle(page)
    assert spec_of(page)["stage"][0]["coefficients"] == "s9/7"
    expect(page.locator("#coefficients")).to_contain_text("s9/7")
    codes = np.array(drawn(page, "output", "model")["y"]) * 128
    assert (codes == codes.round()).all()
    assert np.mean(drawn(page, "error", "from_quantized")["y"]) < -0.3


def test_a_bad_value_shows_its_message_in_place_until_it_is_mended(page):
    row = page.locator('[data-place="stage 1"] [data-key=cutoff]')
    for text, message in [("30k", "is not below Nyquist"), ("<b>x</b>", "'<b>x</b>'")]:
        enter(control(page, "cutoff"), text)
        settle(page, "error")
        expect(row.locator(".error")).to_contain_text(message)
    enter(control(page, "cutoff"), "2k")
    enter(control(page, "input", ""), "16 bits")
    settle(page, "error")
    expect(page.locator('[data-place=""] [data-key=input] .error')).to_contain_text("not a format")
    enter(control(page, "input", ""), "s16/15")
    settle(page)
    expect(page.locator(".error:visible")).to_have_count(0)
    assert half_power(page, "ideal") == pytest.approx(2000, rel=0.005)


def test_a_refusal_by_sizing_leaves_no_quantized_curve_of_other_word_lengths(page):
    control(page, "form").select_option("df1")
    enter(control(page, "coefficients"), "s16/15")
    settle(page, "error")
    expect(page.locator("[data-key=coefficients] .error")).to_contain_text("does not fit")
    assert drawn(page, "magnitude", "ideal")["x"]
    assert not drawn(page, "magnitude", "quantized")["x"]


def test_a_chain_is_built_and_looked_at_stage_by_stage(page):
    control(page, "type").select_option("cic_decimator")
    settle(page)
    page.select_option("#add", "lowpass")
    control(page, "family", "stage 2").select_option("chebyshev2")
    settle(page)
    keys = {"family": "chebyshev2", "order": 4, "cutoff": 625, "attenuation_db": 60}
    assert spec_of(page)["stage"][1] == {"type": "lowpass", **keys}
    assert len(drawn(page, "magnitude", "aliases")["x0"]) == 4
    control(page, "given by", "stage 2").select_option("tolerance scheme")
    page.select_option("#view", "2")
    page.select_option("#axis", "log")
    settle(page)
    scheme = drawn(page, "magnitude", "scheme")
    assert (scheme["span"][1], scheme["log"], len(scheme["left"])) == (3000, True, 3)
    control(page, "remove the stage").click()
    settle(page)
    assert [stage["type"] for stage in spec_of(page)["stage"]] == ["lowpass"]


def test_every_type_of_the_catalogue_can_be_picked(page):
    for kind in STAGE_TYPES:
        control(page, "type").select_option(kind)
        settle(page, "sizing", "ready", "error")
        expect(page.locator(".error:visible")).to_have_count(0)
        assert spec_of(page)["stage"][0]["type"] == kind


def test_a_nearest_setting_can_be_taken(page):
    control(page, "type").select_option("lpf1")
    control(page, "given by").select_option("-3 dB cutoff")
    enter(control(page, "cutoff"), "490")
    settle(page)
    page.locator("#nearest button").first.click()
    settle(page)
    assert spec_of(page)["stage"] == [{"type": "lpf1", "alpha": "1/16"}]


def test_the_test_signal_can_be_changed(page):
    page.locator('#signal [aria-label="signal"]').select_option("square")
    enter(page.locator('#signal [aria-label="level_db"]'), "0")
    settle(page)
    expect(page.locator("#warning")).to_contain_text("Overflow")
    enter(page.locator('#signal [aria-label="frequency"]'), "1M")
    settle(page, "error")
    expect(page.locator("#signal [data-key=frequency] .error")).to_contain_text("less than 24000")


def test_the_spec_can_be_edited_as_text(page):
    text = page.input_value("#text")
    page.fill("#text", text.replace("order", "ordre"))
    page.click("#apply")
    expect(page.locator("#text-problem")).to_contain_text("Did you mean order?", timeout=60_000)
    page.fill("#text", text.replace("order = 4", "order = 3"))
    page.click("#apply")
    expect(control(page, "order")).to_have_value("3", timeout=60_000)


def test_a_missed_requirement_and_every_warning_are_shown(page):
    text = 'sample_rate = 1e6\ninput = "s16/15"\n[target]\npassband = 100\nattenuation_db = 99\n'
    text += '[[stage]]\ntype = "cic_decimator"\norder = 2\nrate = 1024\nprune = true\n'
    page.fill("#text", text)
    page.click("#apply")
    expect(page.locator("#warnings")).to_contain_text("In stage 1, order = 6", timeout=60_000)
    expect(page.locator("#warnings")).to_contain_text("Pruning leaves a bias")
    expect(page.locator("#requirements")).to_contain_text("99 dB")
    assert drawn(page, "magnitude", "scheme")["left"]


def test_a_reload_keeps_the_edits(page):
    enter(control(page, "order"), "3")
    settle(page)
    page.reload()
    settle(page)
    assert spec_of(page)["stage"][0]["order"] == 3


def test_the_downloads_are_what_the_spec_builds(page, tmp_path):
    page.select_option("#preset", "CIC + biquad")
    enter(control(page, "rate"), "5")
    design = fixfilt.load(download(page, "Spec", tmp_path))
    assert design.output_rate == 384_000 / 5
    verilog = download(page, "Verilog", tmp_path)
    assert (verilog.name, verilog.read_text()) == ("decimator.v", design.verilog())
    assert fixfilt.load(download(page, "Lock file", tmp_path)) == design
    assert download(page, "Report", tmp_path).read_text(encoding="utf-8") == design.report()


def test_a_lock_file_is_shown_as_it_is(chromium, serving, tmp_path):
    design = fixfilt.create({"type": "lpf1", "alpha": "1/16"}, sample_rate=1e6, input="s12/0")
    with serving(design) as server, opened(chromium, server.url) as page:
        settle(page)
        assert not page.locator("#form").is_visible()
        assert half_power(page, "quantized") == pytest.approx(10275.2, rel=0.002)
        assert fixfilt.load(download(page, "Lock file", tmp_path)) == design
