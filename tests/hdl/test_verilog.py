"""The emitted Verilog: what it says, and that tools read it as Amaranth means it."""

import operator
import os
import random
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from amaranth.hdl import Cat, Const, EnableInserter, Module, Mux, ResetSignal, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory

import fixfilt
from fixfilt.fixed.rounding import handle_overflow
from fixfilt.hdl.axi import AxiCore
from fixfilt.hdl.plan import plan
from fixfilt.hdl.ports import Port, ports
from fixfilt.hdl.verilog import to_verilog
from fixfilt.hdl.verilog.flatten import flatten
from fixfilt.hdl.verilog.gates import used_widths
from fixfilt.hdl.verilog.module import module_text
from fixfilt.version import __version__
from tests.activity import assert_varies
from tests.hdl.bench import frames_for
from tests.hdl.designs import BIQUAD, design, random_equations, random_stages, seeds
from tests.hdl.replay import check_text, tool
from tests.support import needs

EVERY = ("parallel", "auto", "serial")
CIC = {"type": "cic_decimator", "order": 4, "rate": 25, "gain": "shift"}
BINARY = ["add", "sub", "mul", "and_", "or_", "xor", "eq", "ne", "lt", "le", "gt", "ge"]


def busy():
    """A design with every kind of port."""
    rates = CIC | {"rates": "20..60"}
    average = {"type": "moving_average", "length": 100}
    return design(rates, BIQUAD | {"writable": True}, average, channels=2, clock=12e6)


class Jumble(wiring.Component):
    """Random logic from every construct that the writer knows."""

    PORTS = (
        *(
            Port(name, "input", width)
            for name, width in [("clk", 1), ("rst", 1), ("a", 7), ("b", 3)]
        ),
        Port("y", "output", 16),
    )

    def __init__(self, seed):
        self.rng = random.Random(seed)
        super().__init__({"a": wiring.In(7), "b": wiring.In(3), "y": wiring.Out(16)})

    def pick(self, pool):
        rng = self.rng
        if rng.random() < 0.2:
            return Const(rng.choice([0, 1, -1, -8, 7, 127, rng.randint(-2000, 2000)]))
        value = rng.choice(pool)
        start = rng.choice([0, 0, rng.randrange(len(value))])
        value = value[start : start + rng.choice([1, 3, 12, 12])]
        return value.as_signed() if rng.random() < 0.5 else value

    def expression(self, pool):
        a, b, c = (self.pick(pool) for _ in range(3))
        binary = [getattr(operator, name)(a, b) for name in BINARY]
        unary = [~a, -a, a.any(), a.all(), a.xor(), a.bool(), Cat(a, b), Mux(a, b, c), a * b]
        shifts = [a >> b[:2], a << b[:2], a[:].bit_select(b[:3], 4), a[:].word_select(b[:2], 3)]
        return self.rng.choice([*binary, *unary, *shifts, Cat(a, b, 0)[:3].matches("1-0", 3)])

    def elaborate(self, platform):
        m, inner, rng = Module(), Module(), self.rng
        registers = [Signal(6, init=rng.randrange(64), reset_less=n % 2) for n in range(6)]
        pool = [self.a, self.b, *registers]
        for _ in range(60):
            pool.append(self.expression(pool))
            if rng.random() < 0.6:
                pool[-1], value = Signal(pool[-1].shape()), pool[-1]
                m.d.comb += pool[-1].eq(value)
        for register in registers:
            target = rng.choice([m, inner])
            with target.If(self.pick(pool).as_unsigned()):
                target.d.sync += register.eq(self.pick(pool))
            with target.Elif(self.pick(pool).as_unsigned()), target.Switch(self.b):
                with target.Case(1, "11-"):
                    target.d.sync += register[2:4].eq(self.pick(pool))
                with target.Default():
                    target.d.sync += register.eq(self.pick(pool))
        m.submodules.inner = EnableInserter(self.a[0])(inner)
        m.submodules.ram = ram = Memory(shape=5, depth=8, init=[3, 9])
        write = ram.write_port()
        reads = [
            ram.read_port(),
            ram.read_port(transparent_for=[write]),
            ram.read_port(domain="comb"),
        ]
        driven = [write.data, *(getattr(p, n) for p in [write, *reads[:2]] for n in ("addr", "en"))]
        m.d.comb += [each.eq(rng.choice(pool[:8]) >> 1) for each in [*driven, reads[2].addr]]
        with m.If(ResetSignal()):  # Amaranth's simulator clears an idle read port; no RAM does.
            m.d.comb += [port.en.eq(1) for port in reads[:2]]
        pool += [port.data for port in reads]
        m.d.comb += self.y.eq(sum(value * (2 * n + 1) for n, value in enumerate(pool)))
        return m


@needs("iverilog", "verilator")
@pytest.mark.parametrize("seed", seeds(2, 12))
def test_any_logic_is_written_as_amaranth_simulates_it(seed, tmp_path):
    text = module_text("jumble", Jumble.PORTS, flatten(Jumble(seed)))
    # Random comparisons are often constant in ways that only Verilator sees.
    text = f"/* verilator lint_off CMPCONST */ /* verilator lint_off UNSIGNED */\n{text}"
    rows = check_text(tmp_path, "jumble", text, Jumble(seed), Jumble.PORTS, clocks=60, seed=seed)
    assert len({row["y"] for row in rows}) > 30


def check_core(folder, dp, text, seed=0):
    """Replay the core for long enough that an X in its state would reach an output that varies."""
    stated = plan(dp)
    samples = frames_for(dp.at_rate(max(dp.rates)) if dp.rates else dp, 8) * dp.channels
    clocks = max(200, 2 * (stated.startup + stated.latency + samples * stated.clocks_per_sample))
    rows = check_text(folder, dp.name, text, AxiCore(dp), ports(dp), clocks, seed)
    taken = [row["m_axis_tdata"] for row in rows if row["m_axis_tvalid"] and row["m_axis_tready"]]
    assert_varies([handle_overflow(bits, dp.output, "wrap") for bits in taken], dp.output)


@needs("iverilog", "verilator")
@pytest.mark.parametrize("seed", seeds(3, 20))
def test_cores_lint_clean_and_show_no_x_from_power_up(seed, tmp_path):
    dp = (random_stages if seed % 2 else random_equations)(seed, architectures=EVERY)
    check_core(tmp_path, dp, to_verilog(dp), seed)


@needs("iverilog", "verilator")
@pytest.mark.parametrize("architecture", ["parallel", "serial"])
def test_what_a_ram_starts_with_never_reaches_an_output(architecture, tmp_path):
    average = {"type": "moving_average", "length": 300}
    dp = design(BIQUAD | {"writable": True}, average, architecture=architecture)
    real, guard, simulated = to_verilog(dp).partition("`ifndef SYNTHESIS")
    unknown, count = re.subn(r"(\[ram_index\]\s+=\s+\d+')d0", r"\1bx", simulated)
    assert count == 1
    check_core(tmp_path, dp, real + guard + unknown)


def inputs_behind(bits):
    """The ports that reach `bits` through no register."""
    found, pending = set(), [bits]
    while pending:
        for word in used_widths(pending.pop()).keys() - found:
            found.add(word)
            pending += word.inputs if word.op != "register" else ()
    return {word.name for word in found if word.op == "input"}


@pytest.mark.parametrize("seed", seeds(6, 30))
def test_the_only_path_through_a_core_is_from_ready_to_ready(seed):
    outputs = flatten(AxiCore(random_stages(seed, architectures=EVERY))).outputs
    for name, bits in outputs.items():
        assert inputs_behind(bits) <= ({"m_axis_tready"} if name == "s_axis_tready" else set())


def test_the_search_for_paths_finds_the_one_from_ready_to_ready():
    outputs = flatten(AxiCore(design(BIQUAD))).outputs
    assert inputs_behind(outputs["s_axis_tready"]) == {"m_axis_tready"}


def test_the_header_gives_formats_gain_and_timing():
    dp = fixfilt.create(CIC, name="adc", sample_rate=1e6, input="s12/11", output="s18/17")
    header = dp.verilog().split("*/")[0]
    assert re.search(r"Input +s12/11 .* s_axis_tdata\[11:0\], at 1000000 Hz", header)
    assert re.search(r"Output +s18/17 .* m_axis_tdata\[17:0\], at 40000 Hz", header)
    assert f"{25**4 / 2**19:.8g} (-2.556 dB) at DC" in header
    assert re.search(rf"Latency +{dp.plan().latency} clocks", header)


@pytest.mark.parametrize(
    ("stage", "gain"),
    [
        ({"type": "cic_interpolator", "order": 3, "rate": 5}, "1 (+0.000 dB)"),
        ({"type": "dc_blocker", "alpha": "1/8"}, "0 at DC"),
        ({"type": "fir", "taps": [-0.25, -0.25]}, "-0.5 (-6.021 dB)"),
    ],
)
def test_the_gain_in_the_header(stage, gain):
    assert f"Gain        {gain}" in design(stage).verilog()


def test_the_header_names_the_release():
    first_line = design(BIQUAD).verilog().splitlines()[0]
    assert f"Module core, generated by fixfilt {__version__}." in first_line


def test_the_header_lists_rates_and_addresses():
    header = busy().verilog().split("*/")[0]
    assert "rst is high: 20 to 60." in header
    assert re.search(r"Address 4 +s2_sos1.a2, s18/16, 21751 after reset", header)


@needs("iverilog", "verilator")
def test_two_cores_live_in_one_project_as_their_headers_instantiate_them(tmp_path):
    dp, top = busy(), []
    for name in ("verilator", "u0_valid1"):  # A tool's keyword in a comment, and an inner name.
        text = to_verilog(replace(dp, name=name))
        assert re.findall(r"^module (\w+)", text, re.MULTILINE) == [name]
        (tmp_path / f"{name}.v").write_text(text)
        assert "%" not in tool(tmp_path, "verilator", "--lint-only", "-Wall", f"{name}.v")
        top += [f"module top_{name};", *(f"wire [{p.width - 1}:0] {p.name};" for p in ports(dp))]
        top += [text.split("To instantiate it:")[1].split("*/")[0], "endmodule"]
    (tmp_path / "top.v").write_text("\n".join(top))
    assert not tool(tmp_path, "iverilog", "-g2005", "-Wall", "top.v", "verilator.v", "u0_valid1.v")


@pytest.mark.slow
def test_the_text_is_the_same_in_another_process_and_holds_no_path(tmp_path):
    dp = busy()
    dp.save(tmp_path / "core.lock.json")
    script = "import fixfilt; print(end=fixfilt.load('core.lock.json').verilog())"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    other = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    text = other.decode("ascii")
    assert text == dp.verilog()
    assert not re.search(r"\.py\b|[a-z]/[a-z]|\\", text)
    assert max(map(len, text.splitlines())) <= 100


@pytest.mark.slow
@needs("iverilog")
def test_an_average_of_65536_is_a_short_file_with_one_ram_and_exact():
    dp = design({"type": "moving_average", "length": 65536})
    text = dp.verilog()
    assert len(text.splitlines()) < 200
    assert re.search(r"reg \[15:0\] \w+ \[0:65534\];", text)
    x = np.random.default_rng(0).integers(-20000, 32768, 66000)
    sums = np.cumsum(x)
    sums[65536:] -= np.cumsum(x)[:-65536]
    y = dp.simulate(x, raw=True, simulator="icarus", pace="steady")
    assert np.array_equal(y, np.rint(sums / 65536))
