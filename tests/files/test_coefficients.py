"""Coefficient files and conventions. scipy and cmsisdsp say which filter each one is."""

import json

import cmsisdsp
import numpy as np
import pytest
from scipy import io, signal

import fixfilt
from fixfilt import InputError, read_coefficients
from fixfilt.design.filters.biquad import Biquad
from fixfilt.design.stage import DesignContext

SOS = [[1, 2, 1, 1, -1.25, 0.4375], [1, -0.5, 1, 1, -1.5, 0.75]]
G = [0.0625, 0.125, 0.75]
IMPULSE = np.eye(1, 60)[0]


def impulse_response(**keys):
    return signal.sosfilt(Biquad(**keys).prototype(DesignContext(48000)).ideal.sos, IMPULSE)


def written(tmp_path, text, name="c.txt", encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


PLAIN = "1 2 1 1 -1.25 0.4375\n1 -0.5 1 1 -1.5 0.75\n"
COMMAS = PLAIN.replace(" ", ",")
GERMAN = PLAIN.replace(" ", ";").replace(".", ",")
SECTIONS = {
    "blanks": PLAIN,
    "commas": COMMAS,
    "tabs and CRLF": PLAIN.replace(" ", "\t").replace("\n", "\r\n"),
    "decimal commas": GERMAN,
    "decimal commas and blanks": PLAIN.replace(".", ","),
    "quoted decimal commas": '1,2,1,1,"-1,25","0,4375"\n1,"-0,5",1,1,"-1,5","0,75"',
    "title and comments": f"Low-pass of order 4, made on 2024-01-02\n\n# note\n{COMMAS},,,,,\n",
    "header": f"B0;B1;B2;A0;A1;A2\n{GERMAN}",
    "columns in another order": "a0,a1,a2,b0,b1,b2\n1,-1.25,.4375,1,2,1\n1,-1.5,.75,1,-.5,1",
    "commented header": "# a0 a1 a2 b0 b1 b2\n1 -1.25 .4375 1 2 1\n1 -1.5 .75 1 -.5 1",
    "pandas": ",b0,b1,b2,a0,a1,a2\n0,1,2,1,1,-1.25,0.4375\n1,1,-0.5,1,1,-1.5,0.75\n",
    "repr": repr(np.array(SOS)),
    "str": str(np.array(SOS)),
    "python": f"import numpy as np\nfs = 48000\nsos = np.array({SOS})\n",
    "json": json.dumps({"SOS": SOS, "title": "mine"}),
}
WITH_GAINS = {
    "fcf": f"% Coefficient Format: Decimal\nSOS Matrix:\n{PLAIN}\nScale Values:\n.0625\n.125\n.75",
    "script": "SOS = [1 2 1 1 ...\n -1.25 0.4375; % one\n 1, -0.5, 1, 1, -1.5, 0.75];\n"
    "G = [0.0625;0.125;0.75];",
    "display": f"SOS =\n\n{PLAIN}\nG =\n\n   1.0e+02 *\n\n 0.000625\n 0.00125\n 0.0075\n",
    "bare column": f"{PLAIN}\n0.0625\n0.125\n0.75\n",
    "bare row": f"{COMMAS}0.0625,0.125,0.75\n",
    "labelled row": f"{GERMAN}G;0,0625;0,125;0,75\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", SECTIONS.values(), ids=SECTIONS)
def test_sections_as_text(tmp_path, text, encoding):
    assert read_coefficients(written(tmp_path, text, encoding=encoding)) == {"sos": SOS}


@pytest.mark.parametrize("text", WITH_GAINS.values(), ids=WITH_GAINS)
def test_matlab_gains_as_text(tmp_path, text):
    assert read_coefficients(written(tmp_path, text)) == {"sos": SOS, "gains": pytest.approx(G)}


def test_binary_files(tmp_path):
    io.savemat(tmp_path / "a.mat", {"SOS": SOS, "G": np.array(G)[:, None], "Fs": 48000})
    io.savemat(tmp_path / "b.mat", {"hd": {"sosMatrix": SOS, "ScaleValues": G}})
    np.savez(tmp_path / "c.npz", sos=SOS, g=G)
    for name in ("a.mat", "b.mat", "c.npz"):
        assert read_coefficients(tmp_path / name) == {"sos": SOS, "gains": G}
    np.save(tmp_path / "d.npy", SOS)
    assert read_coefficients(tmp_path / "d.npy") == {"sos": SOS}


@pytest.mark.parametrize("gains", [G[:1], G[:2], G])
def test_every_gain_counts(gains):
    expected = np.prod(gains) * signal.sosfilt(SOS, IMPULSE)
    assert impulse_response(sos=SOS, gains=gains) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("b", "a"),
    [
        signal.butter(1, 0.2),
        signal.butter(6, 0.2),
        signal.ellip(5, 1, 60, [0.2, 0.3], "bandpass"),
        ([0, 0, 0, 2, 1], [4, -2, 1]),
        ([0, 0, 0, 1], [1, -0.5]),
        ([0, 1], [1, -0.9, 0.3, -0.1, 0, 0]),
    ],
)
def test_polynomials_equal_lfilter(tmp_path, b, a):
    rows = [", ".join(repr(float(value)) for value in part) for part in (b, a)]
    keys = read_coefficients(written(tmp_path, "Numerator: {}\nDenominator: {}".format(*rows)))
    assert impulse_response(**keys) == pytest.approx(signal.lfilter(b, a, IMPULSE), abs=1e-9)


def test_zeros_and_poles(tmp_path):
    z, p, k = signal.ellip(5, 1, 60, 0.2, output="zpk")
    io.savemat(tmp_path / "f.mat", {"z": z, "p": p, "k": k})
    column = "\n".join(
        f"  {root.real:.17f} {'+-'[int(root.imag < 0)]} {abs(root.imag):.17f}i" for root in p
    )
    texts = (
        f"z = {z.tolist()}\np = {p.tolist()}\nk = {k}",
        f"poles =\n{column}\nzeros:\n" + "\n".join(map(str, z.tolist())) + f"\ngain = {k}",
    )
    expected = signal.lfilter(*signal.zpk2tf(z, p, k), IMPULSE)
    for path in (
        tmp_path / "f.mat",
        *(written(tmp_path, t, f"{i}.txt") for i, t in enumerate(texts)),
    ):
        assert impulse_response(**read_coefficients(path)) == pytest.approx(expected, abs=1e-9)


Q15 = [1024, 0, 2048, 1024, 20480, -7168, 4001, 0, -2000, 4001, 24576, -12289]
HEADER = """#include "arm_math.h"
#define NUM_STAGES 2
#define POST_SHIFT 1 /* Q2.14 */
static const q15_t coeffs[6 * NUM_STAGES] = {
    1024, 0, 2048, 1024, 20480, 0xE400, // first
    4001, 0, (q15_t)-2000, 4001, 24576, -12289,
};
static q15_t state[4 * NUM_STAGES];
"""


def test_a_cmsis_header_gives_the_bits_of_cmsisdsp(tmp_path):
    written(tmp_path, HEADER, "iir.h")
    spec = 'sample_rate = 8000\ninput = "q1.15"\nrounding = "floor"\n[[stage]]\ntype = "biquad"\n'
    design = fixfilt.load(written(tmp_path, f'{spec}file = "iir.h"\nstate = "s16/15"', "s.toml"))
    x = np.random.default_rng(0).integers(-9000, 9000, 500)
    instance = cmsisdsp.arm_biquad_casd_df1_inst_q15()
    cmsisdsp.arm_biquad_cascade_df1_init_q15(instance, 2, Q15, np.zeros(8), 1)
    expected = cmsisdsp.arm_biquad_cascade_df1_q15(instance, x)
    assert design.run(x, raw=True).tolist() == expected.tolist()


def test_cmsis_feedback_is_added(tmp_path):
    five = np.array(SOS)[:, [0, 1, 2, 4, 5]] * [1, 1, 1, -1, -1]
    expected = pytest.approx(signal.sosfilt(SOS, IMPULSE))
    assert impulse_response(cmsis_q31=five * 2**29, post_shift=2) == expected
    text = f"const float32_t c[] = {{ {', '.join(f'{v}f' for v in five.flat)} }};"
    assert impulse_response(**read_coefficients(written(tmp_path, text))) == expected


def test_integer_coefficients_are_not_rounded_again():
    row = [1023, 2047, 1023, 16384, -20481, 8191]
    design = fixfilt.create(Biquad(sos=row), sample_rate=1, input="s16/15")
    assert design.stages[0].quantized.sos == (tuple(code / 16384 for code in row),)


@pytest.mark.parametrize(
    ("text", "convention", "expected"),
    [
        ("1 2 1 -0.5 0.25", "sos5", {"sos": [[1, 2, 1, 1, -0.5, 0.25]]}),
        ("b0,b1,b2,a1,a2\n1,2,1,-0.5,0.25", "CMSIS_F32", {"cmsis_f32": [1, 2, 1, -0.5, 0.25]}),
        ("1 2 1\n1 -0.5 0.25", "ba", {"b": [1, 2, 1], "a": [1, -0.5, 0.25]}),
        ("9 0 -9 16384 -200 99", "sos", {"sos": [[9, 0, -9, 16384, -200, 99]]}),
        ("int16_t c[] = {9, 0, 1, 2, 3, 4};", "cmsis_q15", {"cmsis_q15": [9, 0, 1, 2, 3, 4]}),
    ],
)
def test_what_is_ambiguous_needs_a_convention(tmp_path, text, convention, expected):
    with pytest.raises(InputError, match="Set `convention`"):
        read_coefficients(written(tmp_path, text))
    assert read_coefficients(tmp_path / "c.txt", convention=convention) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        (json.dumps({"sos": SOS, "g": None}), "`g` holds more than numbers"),
        ('{"sos": [1, 2,]}', "not valid JSON"),
        (PLAIN.replace("0.4375", "O.4375"), "line 1: 'O.4375' is not a number"),
        (PLAIN.replace("0.75", "NaN"), "line 2: 'NaN'"),
        (PLAIN.replace("1 2 1", "l 2 1"), "Keep one filter|convention"),
        (COMMAS.replace("-0.5", ""), "line 2: ''"),
        (PLAIN.replace(" 0.75", ""), "rows of 5, 6 numbers"),
        ("b = [1 2 1] / 4;\na = [1 0 0];", "ends in '/ 4'"),
        ("b = [1 2 1];\na = [1 0 0];\nb(2) = 0;", "no plain assignment"),
        ("b = [1 - 2 1];\na = [1 0 0];", "holds '-'"),
        (f"sos = {SOS}\nscaling = 0.5", "`sos`, `scaling`"),
        ("q15_t c[] = {010, 0, 1, 1, 1, 1};", "'010'"),
        ("% Coefficient Format: Hexadecimal\nSOS Matrix:\n3ff0", "Decimal"),
        ("1;2;1;16.384;-20.480;7.168", "fraction or a count of thousands"),
    ],
)
def test_damage_is_never_read_past(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_coefficients(written(tmp_path, text))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "`sos`, `b`, .* is missing"),
        ({"sos": SOS, "b": [1], "a": [1]}, "Keep one"),
        ({"sos": SOS, "gain": 2}, "no effect with `sos`"),
        ({"sos": SOS, "gains": [1] * 4}, "Give 1, 2 or 3"),
        ({"cmsis_q15": Q15}, "needs `post_shift`"),
        ({"cmsis_q15": [1] * 6, "post_shift": 1}, "lacks the zero"),
        ({"cmsis_q15": [40000, 0, 0, 0, 0, 0], "post_shift": 1}, "no 16-bit code"),
        ({"poles": [-10], "gain": 1}, "s plane"),
        ({"poles": ["0.5+0.1j"], "gain": 1}, "conjugate"),
        (dict(zip("ba", signal.butter(16, 0.005), strict=True)), "give `sos`"),
    ],
)
def test_keys_that_make_no_filter(keys, message):
    with pytest.raises(InputError, match=message):
        impulse_response(**keys)
