"""The ready designs in hdl/: each does its job, and what is kept of it is current."""

import json
import re
from functools import cache

import numpy as np
import pytest
from amaranth.lib import io
from amaranth.sim import Simulator

import fixfilt
from hdl import icebreaker, regenerate
from hdl.regenerate import GENERATED, HERE, KEPT, NAMES, PAGES
from tests.support import needs

STALE = "run `python hdl/regenerate.py`"


@cache
def design(name):
    return fixfilt.load(HERE / f"{name}.toml")


def wave(frequency, rate, count, level=0.5):
    return level * np.exp(2j * np.pi * frequency / rate * np.arange(count))


def fitted(y, frequency, rate):
    """The amplitude of a tone in the second half of `y`, and the rms of all else but DC."""
    y = np.asarray(y[len(y) // 2 :])
    tone = wave(frequency, rate, len(y), 1)
    basis = np.column_stack([tone.real, tone.imag, np.ones(len(y))])
    weights = np.linalg.lstsq(basis, y)[0]
    return np.hypot(*weights[:2]), np.std(y - basis @ weights)


def decibels(ratio):
    return 20 * np.log10(ratio)


def modulated(x):
    """A second-order sigma-delta modulator, as a microphone has."""
    bits, first, second, bit = [], 0, 0, 1
    for value in x.tolist():
        first += value - bit
        second += first - bit
        bits.append(bit := 1 if second >= 0 else -1)
    return np.array(bits)


@pytest.mark.parametrize("frequency", [1000, 19_500])
def test_the_microphone_gives_clean_audio_without_its_offset(frequency):
    y = design("pdm_microphone").run(modulated(0.01 + wave(frequency, 3.072e6, 64 * 6000).real))
    amplitude, rest = fitted(y, frequency, 48000)
    assert abs(decibels(amplitude / 0.5)) < 0.15
    assert decibels(rest / amplitude) < -72
    assert abs(y[-2400:].mean()) < 1e-4


@pytest.mark.parametrize("frequency", [-400e3, 50e3, 250e3])
def test_the_iq_passband_is_flat(frequency):
    x = wave(frequency, 50e6, 2500)
    i, q = design("iq_decimator").run(np.column_stack([x.real, x.imag]))[20:].T
    assert np.abs(decibels(np.hypot(i, q) / 0.5)).max() < 0.1


def test_the_notch_takes_the_hum_and_leaves_the_signal():
    hum = wave(50, 2000, 12000, 0.4).real + wave(150, 2000, 12000, 0.2).real
    x = (hum + wave(10, 2000, 12000, 0.1).real)[:, None] * np.linspace(-1, 1, 8)
    amplitude, rest = fitted(design("mains_notch").run(x)[:, -1], 10, 2000)
    assert abs(decibels(amplitude / 0.1)) < 0.01
    assert decibels(rest / np.std(hum)) < -60


def test_the_smoother_needs_no_multiplier_and_settles_exactly():
    levels = [4095, 0, 1234, 1233]
    y = design("smoother").model(warn=False).run(np.repeat(levels, 1600))  # It overshoots.
    assert y[99::100].tolist() == levels
    code = re.sub(r"(?s)/\*.*?\*/|\(\*.*?\*\)|@\*|//[^\n]*", "", design("smoother").verilog())
    assert "+" in code
    assert not set("*/") & set(code)


@pytest.mark.parametrize(("frequency", "images_db"), [(1000, -68), (20_000, -56)])
def test_the_interpolator_leaves_only_the_tone(frequency, images_db):
    y = design("dac_interpolator").run(wave(frequency, 48000, 600).real)
    amplitude, rest = fitted(y, frequency, 3.072e6)
    assert abs(decibels(amplitude / 0.5)) < 0.15
    assert decibels(rest * 2**0.5 / amplitude) < images_db


@pytest.mark.parametrize("name", NAMES)
def test_each_page_has_the_figures_of_its_design(name):
    assert design(name).analyze().bounds.safe
    assert f"({name}.md)" in (PAGES / "README.md").read_text()
    for path, text in regenerate.documents(design(name)).items():
        assert path.read_text(encoding="utf-8") == text, STALE


def test_nothing_is_kept_but_what_is_regenerated():
    endings = (".v", ".lock.json")
    assert {path.name for path in GENERATED.iterdir()} == {n + e for n in KEPT for e in endings}
    assert {path.stem for path in PAGES.iterdir()} == {"README", *NAMES}


@pytest.mark.parametrize("name", KEPT)
def test_kept_lock_files_have_the_equations_of_their_specs(name):
    locked = fixfilt.load(GENERATED / f"{name}.lock.json")
    for part in ("steps", "sample_rate", "channels", "target"):
        assert getattr(locked, part) == getattr(design(name), part), STALE


@pytest.mark.slow
@needs("iverilog")
@pytest.mark.parametrize("name", KEPT)
def test_kept_verilog_behaves_as_its_spec(name):
    result = design(name).verify(verilog=GENERATED / f"{name}.v", simulator="icarus")
    assert result.passed, f"{STALE}\n{result}"


@pytest.mark.slow
@needs("verilator")
@pytest.mark.parametrize("name", NAMES)
def test_every_design_builds_and_verifies(name, cli, tmp_path):
    finished = cli("build", HERE / f"{name}.toml", "-o", tmp_path, "--sim", "verilator", "--json")
    assert finished.status == 0, finished
    assert json.loads(finished.out)["verification"]["passed"]
    assert f"module {name}" in (tmp_path / f"{name}.v").read_text()


@pytest.mark.slow
def test_a_dac_that_sets_the_pace_always_finds_a_sample():
    core, offered = design("dac_interpolator").core(), []

    async def dac(ctx):
        ctx.set(core.i.valid, 1)
        await ctx.tick().until(core.o.valid)
        for _ in range(3 * 64 + 1):
            ctx.set(core.o.ready, 1)
            offered.append((await ctx.tick().sample(core.o.valid))[-1])
            ctx.set(core.o.ready, 0)
            await ctx.tick().repeat(15)

    simulator = Simulator(core)
    simulator.add_clock(1 / 49.152e6)
    simulator.add_testbench(dac)
    simulator.run()
    assert offered == [1] * (3 * 64 + 1)


@pytest.mark.slow
def test_the_board_turns_pdm_at_its_pins_into_the_model_s_samples_in_i2s():
    ports = {n: io.SimulationPort("i" if n == "pdm_data" else "o", 1) for n in icebreaker.PINS}
    bits, line = modulated(wave(5000, 3.072e6, 64 * 14).real), []

    async def microphone(ctx):
        for bit in bits:  # Its data is only good while its clock is low.
            ctx.set(ports["pdm_data"].i, int(bit > 0))
            await ctx.posedge(ports["pdm_clock"].o)
            ctx.set(ports["pdm_data"].i, int(bit < 0))
            await ctx.negedge(ports["pdm_clock"].o)

    async def dac(ctx):
        edges = ctx.posedge(ports["i2s_clock"].o)
        async for _, word, data in edges.sample(ports["i2s_word"].o, ports["i2s_data"].o):
            line.append((word, data))

    simulator = Simulator(icebreaker.Top(design("pdm_microphone"), ports))
    simulator.add_clock(1 / 12e6)
    simulator.add_testbench(microphone)
    simulator.add_process(dac)
    simulator.run()
    words, data = np.array(line).T
    starts = np.flatnonzero(np.diff(words)) + 2
    weights = [-(1 << 15), *(1 << n for n in reversed(range(15)))]
    right, left = ([data[n : n + 16] @ weights for n in starts[side:-1:2]] for side in (0, 1))
    expected = design("pdm_microphone").run(bits, raw=True).tolist()
    assert max(map(abs, left)) > 5000
    assert left == expected[: len(left)]
    assert right[1:] == left[: len(right) - 1]


@pytest.mark.slow
@pytest.mark.hdl_tools  # It takes a native Yosys if there is one.
def test_the_board_builds_to_a_bitstream_and_meets_timing(tmp_path, capsys):
    icebreaker.build(tmp_path)
    reached = re.search(r"([\d.]+) MHz \(PASS at 12.00 MHz\)", capsys.readouterr().out)
    assert float(reached[1]) > 2 * 12  # The margin is for the multiplier, which is not timed.
    assert bytes.fromhex("7eaa997e") in (tmp_path / "top.bin").read_bytes()[:64]
    assert re.search(r"ICESTORM_DSP: +1/", (tmp_path / "top.tim").read_text())
