"""`fixfilt analyze`, as a user runs it."""

import json

import numpy as np
import pytest

import fixfilt

HEAD = 'name = "unit"\nsample_rate = 48000\ninput = "s16/15"\n'
RINGING = """overflow = "wrap"
[[stage]]
type = "biquad"
sos = [[0.25, 0, 0, 1, -1.8, 0.95]]
form = "df1"
coefficients = "s16/14"
state = "s16/15"
"""
CIC = '[[stage]]\ntype = "cic_decimator"\norder = 4\nrate = 25\n'
SCHEME = """[[stage]]
type = "lowpass"
family = "elliptic"
passband = 4000
stopband = 8000
ripple_db = 1
attenuation_db = 40
"""


@pytest.fixture
def spec(tmp_path):
    def write(body, head=HEAD):
        path = tmp_path / "unit.toml"
        path.write_text(head + body)
        return path

    return write


def _figures(cli, *arguments):
    done = cli("analyze", *arguments, "--json")
    assert done.status == 0, done.err
    return json.loads(done.out, parse_constant=pytest.fail)


def test_the_account_of_a_filter_whose_formats_are_too_narrow(cli, spec):
    done = cli("analyze", spec(RINGING))
    assert done.status == 0
    for words in "Can overflow: s1_sos1.y", "SFDR", "ENOB", "with a period of", "-3 dB at":
        assert words in done.out
    assert cli("analyze", spec(RINGING), "--strict").status == 1


def test_the_saved_inputs_do_what_their_names_say(cli, spec, tmp_path):
    path, folder = spec(RINGING), tmp_path / "new" / "inputs"
    figures = _figures(cli, path, "--save-inputs", folder)

    def run(name):
        result = tmp_path / "y.txt"
        done = cli("run", path, folder / f"{name}.txt", "--raw", "-o", result, "--json")
        return json.loads(done.out)["overflows"], np.loadtxt(result)

    assert run("overflow-s1_sos1.y")[0] == {"s1_sos1.y": 1}
    assert len(figures["cycles"]["found"]) == 3
    for cycle in figures["cycles"]["found"]:
        y = run(cycle["kind"].replace(" ", "-"))[1]
        assert y[-cycle["period"] :][:64].tolist() == cycle["outputs"]


@pytest.mark.parametrize(
    ("head", "body", "widths"),
    [
        # Hogenauer's example: 35 bits, less 1 6 9 13 14 15 16 17.
        (HEAD, CIC, [34, 29, 26, 22, 21, 20, 19, 18]),
        (
            'sample_rate = 48000\ninput = "s8/7"\noutput = "s24/23"\n',
            '[[stage]]\ntype = "cic_decimator"\norder = 5\nrate = 128\n',
            [43, 43, 43, 38, 33, 30, 29, 28, 27, 27],
        ),
    ],
)
def test_a_pruned_cic_lists_its_registers_and_bounds_its_error(cli, spec, head, body, widths):
    figures = _figures(cli, spec(body + 'prune = true\ngain = "shift"\n', head))
    assert figures["stages"][0]["register_widths"] == widths
    assert figures["bounds"]["safe"]
    assert 0.6 < figures["measured"]["peak_error_lsb"] <= figures["bounds"]["error_lsb"] < 8


def test_the_response_of_one_stage_in_any_version(cli, spec):
    path = spec(CIC + '[[stage]]\ntype = "lpf1"\nalpha = "1/16"\n')
    options = ("--stage", 2, "--version", "ideal", "--at", 0, "--at", 960, "--samples", 2)
    response = _figures(cli, path, *options)["response"]
    assert response["cutoffs"] == [pytest.approx(0.0102752 * 1920, rel=1e-5)]
    assert [point["magnitude"] for point in response["points"]] == pytest.approx([1, 1 / 31])
    assert response["impulse"] == [1 / 16, 15 / 256]


def test_the_scheme_is_checked_with_the_quantized_coefficients(cli, spec):
    assert _figures(cli, spec(SCHEME))["stages"][0]["scheme"]["passed"]
    done = cli("analyze", spec(SCHEME + 'form = "df1"\ncoefficients = "s6/4"\n'))
    assert done.status == 1 and "MISSED: Stage 1 misses `ripple_db`" in done.out


def test_a_run_time_rate_is_bounded_at_every_setting_or_at_one(cli, spec):
    path = spec(CIC + "rates = [4, 25]\n")
    every, slow = _figures(cli, path), _figures(cli, path, "--rate", 4)
    assert (every["output_rate"], slow["output_rate"]) == (1920, 12000)
    sums = [figures["bounds"]["nodes"]["s1_combs.c4"]["range"][0] for figures in (every, slow)]
    assert sums == [-(25**4), -(4**4)]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--stage", 2), "no stage 2"),
        (("--rate", 8), "run time"),
        (("--tone", 30000), "below 24000"),
        (("--record", 3), "128"),
        (("--at", "nan"), "finite"),
    ],
)
def test_a_bad_option_is_named(cli, spec, options, words):
    done = cli("analyze", spec(RINGING), *options)
    assert (done.status, done.out) == (2, "") and words in done.err


def test_the_saved_input_of_a_pdm_design_can_be_run(cli, spec, tmp_path):
    head = 'sample_rate = 48000\ninput = "pdm"\noutput = "s16/15"\nchannels = 2\n'
    path = spec(RINGING, head)
    assert _figures(cli, path, "--save-inputs", tmp_path)["bounds"]["safe_level"] == 0
    saved = tmp_path / "overflow-s1_sos1.y.txt"
    done = cli("run", path, saved, "--raw", "-o", tmp_path / "y.txt", "--json")
    assert json.loads(done.out)["overflows"] == {"s1_sos1.y": 2}


def test_a_folder_for_the_inputs_that_is_a_file_is_refused(cli, spec):
    path = spec(RINGING)
    done = cli("analyze", path, "--save-inputs", path)
    assert done.status == 2 and "unit.toml" in done.err
    assert path.read_text() == HEAD + RINGING


def test_a_lock_file_with_an_edited_coefficient_is_refused(cli, spec, tmp_path):
    lock = tmp_path / "unit.lock.json"
    fixfilt.load(spec(RINGING)).save(lock)
    lock.write_text(lock.read_text().replace(str(round(0.95 * 2**14)), "16400"))
    done = cli("analyze", lock)
    assert (done.status, done.out) == (2, "") and "not the filter that it declares" in done.err
