"""The specs that these tests share, what they must compute, and a way to run the command."""

import io
import json
import runpy
import shutil
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest


def needs(*tools):
    missing = [tool for tool in tools if not shutil.which(tool)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)}")


def recorded(name):
    return json.loads((Path(__file__).parent / name).read_text(encoding="utf-8"))


def command(line, status=0):
    """Run `fixfilt LINE` in this process, demand the exit status, and return what it printed."""
    out, err = io.StringIO(), io.StringIO()
    code = 0
    with patch.object(sys, "argv", ["fixfilt", *line.split()]):
        with redirect_stdout(out), redirect_stderr(err):
            try:
                runpy.run_module("fixfilt", run_name="__main__")
            except SystemExit as stop:
                code = stop.code or 0
    assert code == status, f"fixfilt {line}\n{out.getvalue()}{err.getvalue()}"
    if status == 2:
        assert err.getvalue().strip()
    return out.getvalue()


def figures(line, status=0):
    """What `fixfilt LINE --json` prints, which must be strict JSON."""
    return json.loads(command(f"{line} --json", status), parse_constant=pytest.fail)


def names_in(folder):
    return {path.name for path in Path(folder).iterdir()}


def read_codes(path):
    return np.loadtxt(path, dtype=np.int64).tolist()


def noise(count, peak=20000):
    return np.random.default_rng(0).integers(-peak, peak, count).tolist()


def tone_output(x, half=0):
    """The recurrence of tone.toml. With half=4 it rounds half up, as the spec does not."""
    x1 = x2 = y1 = y2 = 0
    y = []
    for x0 in x:
        y0 = (x0 + 2 * x1 + x2 + 8 * y1 - 4 * y2 + half) >> 3
        x1, x2, y1, y2 = x0, x1, y0, y1
        y.append(y0)
    return y


def cic_taps(order, length):
    taps = np.ones(1, dtype=np.int64)
    for _ in range(order):
        taps = np.convolve(taps, np.ones(length, dtype=np.int64))
    return taps


def rates_output(x, rate):
    """What rates.toml gives at one rate: the convolution, decimated, at unity gain, floored."""
    return (np.convolve(x, cic_taps(2, rate))[: len(x) : rate] // rate**2).tolist()


def _text(codes):
    return "".join(f"{code}\n" for code in codes)


X = noise(200)
Y = tone_output(X)

_HEAD = 'sample_rate = 48000\ninput = "s16/15"\n'
_SECTION = """
[[stage]]
type = "biquad"
sos = [[{}]]
form = "df1"
coefficients = "s16/14"
state = "s16/15"
"""
_TONE = _HEAD + 'rounding = "floor"\n' + _SECTION.format("0.125, 0.25, 0.125, 1.0, -1.0, 0.5")
_SCHEME = """
[[stage]]
type = "lowpass"
family = "elliptic"
passband = 4000
stopband = 12000
ripple_db = 0.5
attenuation_db = 30
"""

FILES = {
    "in.txt": _text(X),
    "right.txt": _text(Y),
    "wrong.txt": _text([0, 0, 0, *tone_output(X, half=4)]),
    "zeros.txt": _text([0] * 50),
    "tone.toml": _TONE,
    "stereo.toml": "channels = 2\n" + _TONE,
    "writable.toml": _TONE + "writable = true\n",
    "halved.toml": _HEAD + '[[stage]]\ntype = "biquad"\nsos = [[0.5, 0, 0, 1, 0, 0]]\n',
    "leaky.toml": _HEAD + 'rounding = "half_up"\n' + _SECTION.format("0.125, 0, 0, 1, -0.875, 0"),
    "ringing.toml": _HEAD
    + 'overflow = "wrap"\n'
    + _SECTION.format("0.025, 0, -0.025, 1, -1.8, 0.95"),
    "twice.toml": _HEAD + 2 * _SECTION.format("0.5, 0, 0, 1, -0.75, 0"),
    "hasty.toml": _TONE + "[target]\nclock = 2e9\n",
    "open.toml": _HEAD + '[[stage]]\ntype = "lowpass"\norder = 2\ncutoff = 5000\n',
    "scheme.toml": _HEAD + _SCHEME,
    "missed.toml": _HEAD
    + _SCHEME.replace("0.5", "0.01")
    + 'order = 4\nform = "df1"\ncoefficients = "s7/5"\n',
    "bell.toml": _HEAD
    + '[[stage]]\ntype = "peaking"\nfrequency = 1000\nq = 1\ngain_db = 0\nwritable = true\n',
    "boost.toml": _HEAD + '[[stage]]\ntype = "peaking"\nfrequency = 600\nq = 1\ngain_db = 9\n',
    "fir.toml": _HEAD
    + 'rounding = "floor"\n'
    + '[[stage]]\ntype = "fir"\ntaps = [0.25, 0.5, -0.125]\ncoefficients = "s16/15"\n',
    "rates.toml": _HEAD
    + 'rounding = "floor"\n'
    + '[[stage]]\ntype = "cic_decimator"\norder = 2\nrate = 4\nrates = [2, 4, 8]\n',
    "pdm.toml": 'sample_rate = 48000\ninput = "pdm"\noutput = "s10/0"\n'
    + '[[stage]]\ntype = "cic_decimator"\norder = 2\nrate = 4\ngain = "none"\n',
    "mine.v": """\
module mine #(parameter ROUND = 1) (
    input clk, rst_n, din_valid,
    input signed [15:0] din,
    output reg dout_valid,
    output reg signed [15:0] dout
);
    wire signed [18:0] sum = din + 7 * dout + (ROUND ? 4 : 0);
    always @(posedge clk) begin
        dout_valid <= din_valid && rst_n;
        if (!rst_n) dout <= 0;
        else if (din_valid) dout <= sum >>> 3;
    end
endmodule
""",
}
