"""The C model, compiled strictly and run under UBSan, against the interpreter."""

import random
import subprocess
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import fixfilt
from fixfilt.export.c_model import c_files, c_prefix, dpi_files
from fixfilt.fixed.equations import Block, Equation, Term
from fixfilt.fixed.formats import Format
from fixfilt.fixed.rounding import OVERFLOWS, ROUNDINGS
from fixfilt.model.stream import Model
from tests.activity import assert_corners, assert_varies, draw_until
from tests.support import (
    NARROW,
    datapath_of,
    needs,
    random_codes,
    random_datapath,
    turns_with_writes,
)

pytestmark = needs("gcc")

STRICT = ["-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-Werror"]
SANITIZED = ["-fsanitize=undefined,address", "-fno-sanitize-recover=all"]
EDGES = (1, 16, 31, 32, 33, 62, 63, 64)
WIDE = (16, 33, 63, 64, 65, 96, 128, 200)
TURNS = [50, 1, 0, 7, 60]  # Frames between writes.

# Reads commands: "r FRAMES CODES...", "w ADDRESS CODE", "s RATE", "z". The buffers are exactly as
# large as the header asks.
DRIVER = """
#include <stdio.h>
#include <stdlib.h>
#include "NAME_model.h"
int main(void) {
    static PREFIX_state f;
    char command;
    long long a, b;
    PREFIX_reset(&f);
    while (scanf(" %c %lld %lld", &command, &a, &b) == 3) {
        if (command == 'r') {
            size_t n = (size_t)a * UPPER_CHANNELS;
            PREFIX_input *x = malloc(n * sizeof *x);
            PREFIX_output *y = malloc(n * UPPER_BURST * sizeof *y);
            for (size_t i = 0; i < n && scanf("%lld", &b) == 1; i++) x[i] = (PREFIX_input)b;
            n = PREFIX_run(&f, x, (size_t)a, y) * UPPER_CHANNELS;
            for (size_t i = 0; i < n; i++) printf("%lld\\n", (long long)y[i]);
            free(x), free(y);
        }
        if (command == 'z') PREFIX_reset(&f);
#if WRITABLE
        if (command == 'w') printf("%d\\n", PREFIX_write(&f, (uint32_t)a, b));
#endif
#if RATES
        if (command == 's') printf("%d\\n", PREFIX_reset_at_rate(&f, (uint32_t)a));
#endif
    }
    return 0;
}
"""


class Session:
    """Does each call on the interpreter, and at the end on the C model."""

    def __init__(self, datapath, folder):
        self.datapath, self.folder, self.script, self.expected = datapath, folder, [], []
        self.model = Model(datapath, engine="python", warn=False)
        self.outputs = []

    def run(self, x, sent=None):
        codes = np.ravel(x if sent is None else sent)
        self.script.append(f"r {len(x)} 0 {' '.join(map(str, codes))}")
        y = self.model.run(x, raw=True).ravel().tolist()
        self.expected += y
        self.outputs += y

    def command(self, line, *printed):
        self.script.append(line)
        self.expected += printed

    def check(self):
        datapath, prefix = self.datapath, c_prefix(self.datapath.name)
        driver = DRIVER.replace("NAME", datapath.name).replace("PREFIX", prefix)
        driver = driver.replace("UPPER", prefix.upper())
        for name, text in (c_files(datapath) | {"main.c": driver}).items():
            (self.folder / name).write_text(text)
        options = [f"-DWRITABLE={len(datapath.writable)}", f"-DRATES={len(datapath.rates)}"]
        sources = ["main.c", f"{datapath.name}_model.c"]
        command = ["gcc", "-std=c99", *STRICT, *SANITIZED, *options, *sources, "-o", "model"]
        subprocess.run(command, cwd=self.folder, check=True)
        printed = subprocess.check_output(
            [self.folder / "model"],
            input="\n".join(self.script),
            text=True,
            env={"ASAN_OPTIONS": "detect_leaks=0"},
        )
        assert_varies(self.outputs, datapath.output)
        assert list(map(int, printed.split())) == self.expected


def exportable(seed, words):
    """A random datapath with whatever inner widths, and edges that fit C."""
    rng = random.Random(seed)

    def draw():
        keys = {"channels": 1 + seed % 3, "writable": seed % 2, "checksums": seed % 4 != 0}
        return random_datapath(rng.getrandbits(32), words, **keys)

    def fits_c(datapath):
        edges = [datapath.input, datapath.output, *(c.format for c in datapath.writable.values())]
        return all(format.word - format.signed < 64 for format in edges)

    return draw_until(fits_c, draw)


def test_the_quick_random_equations_reach_every_corner():
    cases = []
    for seed, words in product(range(4), [NARROW, EDGES, WIDE]):
        datapath = exportable(seed, words)
        first, _ = turns_with_writes(datapath, TURNS, seed)[0]
        cases.append((datapath, first))
    assert_corners(cases)


@pytest.mark.parametrize("words", [NARROW, EDGES, WIDE], ids=["narrow", "edges", "wide"])
@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 16))]
)
def test_random_equations(seed, words, tmp_path):
    datapath = exportable(seed, words)
    session = Session(datapath, tmp_path)
    for x, writes in turns_with_writes(datapath, TURNS, seed):
        session.run(x)
        for address, code in writes.items():
            session.model.write({address: code})
            session.command(f"w {address} {code}", 0)
    session.model.reset()
    session.command("z 0 0")
    session.run(random_codes(datapath.input, (20, datapath.channels), seed))
    session.check()


@pytest.mark.parametrize("lift", [0, 70], ids=["narrow", "wide"])
def test_every_tie_and_limit(lift, tmp_path):
    """Each mode's result goes to the output with its own odd weight, so none can hide."""
    lifted = Equation("v", (Term("x"),), Format(True, 8 + lift, lift))
    cases = [(r, d) for r in ROUNDINGS for d in (4, 5, 6)]
    rounded = [
        Equation(f"q{n}", (Term("v"),), Format(n % 5 > 0, 5, 0), r, OVERFLOWS[n // 2 % 3], d)
        for n, (r, d) in enumerate(cases)
    ]
    terms = tuple(Term(equation.name, scale=3**n) for n, equation in enumerate(rounded))
    mixed = Equation("y", terms, Format(True, 50, 0))
    datapath = datapath_of(Block("b", Format(True, 8, 0), (lifted, *rounded, mixed)))
    session = Session(datapath, tmp_path)
    session.run(np.arange(-128, 128))
    session.check()


def test_a_sized_24_bit_design_and_input_bits_above_the_word(tmp_path):
    design = fixfilt.create(
        {"type": "cic_decimator", "order": 6, "rate": 125},
        {"type": "highpass", "order": 2, "cutoff": 20},
        name="_Audio",
        sample_rate=6_000_000,
        input="s24/23",
    )
    session, x = Session(design, tmp_path), random_codes(design.input, 3000)
    session.run(x, sent=x + (np.arange(3000) % 3 << 24))
    session.check()


@pytest.mark.parametrize("kind", ["cic_decimator", "cic_interpolator"])
def test_rates_set_at_run_time(kind, tmp_path):
    stage = {"type": kind, "order": 3, "rate": 5, "rates": [2, 5, 12]}
    design = fixfilt.create(stage, name="size", sample_rate=1000, input="s16/15")
    session = Session(design, tmp_path)
    session.run(random_codes(design.input, 60))
    for rate in design.rates:
        session.model = Model(design.at_rate(rate), engine="python", warn=False)
        session.command(f"s {rate} 0", 0)
        session.run(random_codes(design.input, 61, rate))
        session.command("s 7 0", -1)
        session.run(random_codes(design.input, 30, rate))
    session.check()


def test_pdm(tmp_path):
    stage = {"type": "cic_decimator", "order": 3, "rate": 8}
    design = fixfilt.create(stage, name="mic", sample_rate=1000, input="pdm", output="s12/10")
    session = Session(design, tmp_path)
    session.run(np.array(random.Random(0).choices([0, 1, 1, -1], k=200)))
    session.check()


WRITABLE = {
    "type": "biquad",
    "sos": [[0.25, 0.5, 0.25, 1, -0.5, 0.25]],
    "form": "df1",
    "coefficients": "s12/10",
    "state": "s18/15",
    "writable": True,
}


def test_bad_writes_change_nothing(tmp_path):
    design = fixfilt.create(WRITABLE, name="eq", sample_rate=1000, input="s16/15")
    session = Session(design, tmp_path)
    for line in ["w 5 0", "w 0 2048", "w 0 -2049"]:
        session.command(line, -1)
    session.run(random_codes(design.input, 20))
    session.check()


@pytest.mark.parametrize("format", ["s65/0", "u64/0"])
def test_edges_past_int64_are_refused(format):
    wide = Format.parse(format)
    datapath = datapath_of(Block("b", Format(True, 8, 0), (Equation("y", (Term("x"),), wide),)))
    with pytest.raises(fixfilt.InputError, match=f"the output is {format}.*int64_t"):
        c_files(datapath)


@needs("g++", "nm")
def test_it_needs_no_library_and_is_also_cpp(tmp_path):
    for name, text in dpi_files(replace(exportable(1, WIDE), name="wide")).items():
        (tmp_path / name).write_text(text)
    subprocess.run(["g++", *STRICT, "-c", "wide_dpi.c", "wide_model.c"], cwd=tmp_path, check=True)
    bare = ["gcc", "-std=c99", "-ffreestanding", "-fno-stack-protector", "-c", "wide_model.c"]
    subprocess.run(bare, cwd=tmp_path, check=True)
    assert not subprocess.check_output(["nm", "-u", "wide_model.o"], cwd=tmp_path)


@pytest.mark.slow
@needs("verilator")
def test_dpi_in_verilator(tmp_path):
    up = {"type": "cic_interpolator", "order": 2, "rate": 3}
    design = fixfilt.create(WRITABLE, up, name="eq", sample_rate=1, input="s12/11", channels=2)
    x, model = random_codes(design.input, (20, 2)), design.model(warn=False)
    model.write({1: -300})
    pushes = "".join(f"push({code % 4096});" for code in x.ravel())
    bench = f"""module top; import eq_dpi::*; chandle m;
      function automatic void push(longint code);
        int count = eq_dpi_push(m, code);
        for (int i = 0; i < count; i++) $display("%0d", eq_dpi_result(m, i));
      endfunction
      initial begin
        m = eq_dpi_new(); push(5); eq_dpi_reset(m); void'(eq_dpi_write(m, 1, -300));
        {pushes} eq_dpi_free(m); $finish;
      end endmodule"""
    for name, text in (dpi_files(design) | {"top.sv": bench}).items():
        (tmp_path / name).write_text(text)
    sources = ["eq_dpi.sv", "top.sv", "eq_dpi.c", "eq_model.c"]
    subprocess.run(["verilator", "--binary", "--top", "top", *sources], cwd=tmp_path, check=True)
    printed = subprocess.check_output([tmp_path / "obj_dir" / "Vtop"], text=True).splitlines()
    values = [int(line) for line in printed if not line.startswith("- ")]  # Verilator's own lines
    assert values == model.run(x, raw=True).ravel().tolist()


@pytest.mark.parametrize(
    ("kind", "order"), [("cic_decimator", 5), ("cic_decimator", 9), ("cic_interpolator", 7)]
)
def test_a_table_of_gains_too_wide_for_int64(kind, order, tmp_path):
    stage = {"type": kind, "order": order, "rate": 4, "rates": [4, 1000]}
    design = fixfilt.create(stage, name="wide", sample_rate=1000, input="s24/23")
    assert max(c.format.max_code for b in design.blocks for c in b.coefficients.values()) >= 2**63
    session = Session(design, tmp_path)
    for rate in design.rates:
        session.model = Model(design.at_rate(rate), engine="python", warn=False)
        session.command(f"s {rate} 0", 0)
        session.run(random_codes(design.input, 24 * rate if kind == "cic_decimator" else 8, rate))
    session.check()
