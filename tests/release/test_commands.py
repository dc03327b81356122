"""Every command and option, the exit statuses, and the files that are written."""

import json
import re
import signal
import subprocess
import sys
import tomllib
from importlib.metadata import entry_points
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
from pytest import approx
from scipy.io import wavfile

import fixfilt
from tests.release.support import (
    X,
    Y,
    command,
    figures,
    names_in,
    needs,
    rates_output,
    read_codes,
    recorded,
)

OPTIONS = recorded("options.json")
QUICK = "--sim icarus --effort quick"


def test_the_installed_command():
    (script,) = entry_points(group="console_scripts", name="fixfilt")
    assert callable(script.load())


@pytest.mark.parametrize("name", OPTIONS)
def test_help_lists_the_options(name, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    text = re.sub(r"\x1b\[[\d;]*m", "", command(f"{name} --help"))
    assert set(OPTIONS[name].split()) <= set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", text))


@pytest.mark.parametrize(
    "line",
    [
        "no-such-command",
        "analyze tone.toml --no-such-option",
        "analyze absent.toml",
        "build absent.toml",
        "run tone.toml absent.txt -o out.txt",
        "verify tone.toml --dut absent.v",
        "compare tone.toml in.txt absent.txt",
        "synth tone.toml --target no-such-family",
        "export tone.toml no-such-kind",
        "retune tone.toml boost.toml",
        "sweep tone.toml",
        "explore absent.toml --no-browser",
    ],
)
def test_bad_input_exits_with_2(line):
    command(line, 2)


def types_in(spec):
    return [stage["type"] for stage in tomllib.loads(Path(spec).read_text("utf-8"))["stage"]]


def test_new():
    command("new")
    assert types_in("filter.toml")
    command("new mine --type notch")
    command("new mine --type lpf1", 2)
    assert types_in("mine.toml") == ["notch"]
    command("new mine.toml --type cic_decimator --type lpf1 --force")
    assert types_in("mine.toml") == ["cic_decimator", "lpf1"]
    assert fixfilt.load("mine.toml").name == "mine"


EXPORTS = {
    "verilog": "tone.v",
    "testbench": "tone_tb.v tone_tb_in.hex tone_tb_out.hex",
    "fusesoc": "tone.core tone.v tone_tb.v tone_tb_in.hex tone_tb_out.hex",
    "vhdl": "tone_pkg.vhd",
    "c": "tone_model.h tone_model.c",
    "dpi": "tone_dpi.sv tone_dpi.c tone_model.h tone_model.c",
    "cmsis-q15": "tone_cmsis_q15.h",
    "cmsis-q31": "tone_cmsis_q31.h",
    "cmsis-f32": "tone_cmsis_f32.h",
    "readmemh": "tone_coefficients.hex",
    "coe": "tone_coefficients.coe",
}


@pytest.mark.parametrize("kind", EXPORTS)
def test_export(kind):
    command(f"export tone.toml {kind} -o out")
    assert set(EXPORTS[kind].split()) <= names_in("out")
    texts = fixfilt.load("tone.toml").export(kind)
    for name in EXPORTS[kind].split():
        assert texts[name] == Path("out", name).read_text("utf-8") != ""


def test_export_of_chosen_stages():
    command("export twice.toml readmemh coe --stage 1 --stage 2 --output both")
    command("export twice.toml readmemh --stage 2")
    one = fixfilt.load("twice.toml").export("readmemh", stages=[2])["twice_coefficients.hex"]
    assert Path("twice_coefficients.hex").read_text("utf-8") == one
    assert Path("both/twice_coefficients.hex").read_text("utf-8") != one
    command("export fir.toml coe-fir")
    assert "coefdata" in Path("fir_stage1.coe").read_text("utf-8")
    table = fixfilt.load("writable.toml").export("readmemh")["writable_coefficients.hex"]
    words = re.sub("//.*", "", table).split()
    assert [int(word, 16) for word in words] == [0x0800, 0x1000, 0x0800, 0xC000, 0x2000]


def test_build():
    command("build tone.toml --effort quick")
    companions = " ".join(EXPORTS[kind] for kind in ("fusesoc", "vhdl", "dpi")).split()
    assert {"tone.lock.json", "tone.report.html", *companions} <= names_in("build")
    design = fixfilt.load("build/tone.lock.json")
    assert design.run(X, raw=True).tolist() == Y
    assert Path("build/tone.v").read_text("utf-8") == design.verilog()


@pytest.mark.slow
def test_the_options_of_build():
    command("build tone.toml --output a --sim amaranth --effort quick --no-report")
    assert "tone.v" in names_in("a") and "tone.report.html" not in names_in("a")
    command("build a/tone.lock.json -o b --sim auto --effort quick --report")
    assert "tone.report.html" in names_in("b")


def test_a_clock_that_is_too_slow_builds_nothing():
    Path("slow.toml").write_text(Path("stereo.toml").read_text() + "[target]\nclock = 50e3\n")
    command("build slow.toml -o out", 2)
    assert not Path("out/slow.v").exists()


def test_run():
    counts = figures("run rates.toml in.txt --raw --rate 8 --output out.txt")
    assert read_codes("out.txt") == rates_output(X, 8)
    assert (counts["inputs"], counts["outputs"], counts["channels"]) == (200, 25, 1)
    np.savetxt("real.csv", np.array(X) / 32768)
    command("run tone.toml real.csv --real -o out.npy")
    assert (np.load("out.npy").ravel() * 32768).tolist() == Y
    wavfile.write("in.wav", 48000, np.int16(X))
    command("run tone.toml in.wav -o out.wav")
    rate, samples = wavfile.read("out.wav")
    assert (rate, samples.tolist()) == (48000, Y)
    np.array(X, ">i2").tofile("in.bin")
    command("run tone.toml in.bin --dtype s16be -o out.s16")
    assert np.fromfile("out.s16", "<i2").tolist() == Y
    command("run tone.toml in.txt --raw -o out.hex")
    words = re.sub("//.*", "", Path("out.hex").read_text("utf-8")).split()
    assert [int(word, 16) for word in words] == [y % 65536 for y in Y]


def write_table(name, codes):
    """A table with two lines to skip, a row that is not valid, hex codes and decimal commas."""
    rows = ["1;2;3", "4;5;6", "code;value;ok", "0001;0,5;0"]
    rows += [f"{code % 65536:04x};{code / 32768:.15f};1".replace(".", ",") for code in codes]
    Path(name).write_text("\n".join(rows) + "\n")


READINGS = ["--column code --radix hex", "--column 2 --decimal comma"]


@pytest.mark.parametrize("reading", READINGS)
def test_the_options_that_read_a_table(reading):
    write_table("x.csv", X)
    write_table("y.csv", Y)
    options = f"{reading} --valid ok --skip 2"
    command(f"run tone.toml x.csv {options} -o out.s16")
    assert np.fromfile("out.s16", "<i2").tolist() == Y
    both = f"{options} {options.replace('--', '--in-')}"
    assert figures(f"compare tone.toml x.csv y.csv {both}")["compared"] == 200


@pytest.mark.parametrize(
    ("radix", "layout"), [("signed", "d"), ("unsigned", "d"), ("bin", "016b"), ("oct", "06o")]
)
def test_radices(radix, layout):
    codes = X if radix == "signed" else [code % 65536 for code in X]
    Path("x.txt").write_text("".join(f"{code:{layout}}\n" for code in codes))
    command(f"run tone.toml x.txt --radix {radix} --valid none --decimal point -o out.s16")
    assert np.fromfile("out.s16", "<i2").tolist() == Y


def test_compare():
    np.array(X, "<i2").tofile("x.bin")
    np.array(Y[5:], ">i4").tofile("y.bin")
    files = "tone.toml x.bin y.bin --raw --in-dtype s16 --dtype s32be"
    assert figures(f"compare {files}")["offset"] == 5
    command(f"compare {files} --offset 4", 1)
    np.savetxt("x.txt", np.array(X[20:]) / 32768)
    np.savetxt("y.txt", np.array(Y[20:]) / 32768)
    command("compare tone.toml x.txt y.txt --real", 1)
    command("compare tone.toml x.txt y.txt --real --warm-up 100")
    np.savetxt("slow.txt", rates_output(X, 2), "%d")
    command("compare rates.toml in.txt slow.txt --raw --rate 2")


def test_analyze():
    found = figures(
        "analyze ringing.toml --strict --save-inputs found --stage 1 --version ideal "
        "--at 1000 --at 2000 --samples 3 --tone 3000 --record 4096",
        1,
    )
    response = found["response"]
    assert (response["stage"], response["version"]) == (1, "ideal")
    assert [point["frequency"] for point in response["points"]] == [1000, 2000]
    assert response["impulse"] == approx([0.025, 0.045, 0.03225])
    assert found["measured"]["tone"]["frequency"] == approx(3000, rel=0.02)
    assert found["bounds"]["nodes"]["s1_sos1.y"]["verdict"] == "can overflow"
    assert {"overflow-s1_sos1.y.txt", "limit-cycle.txt"} <= names_in("found")
    run = figures("run ringing.toml found/overflow-s1_sos1.y.txt --raw -o out.txt")
    assert run["overflows"]["s1_sos1.y"] >= 1
    assert command("analyze rates.toml --strict --rate 2 --record 4096")


def test_sweep():
    rows = figures(
        "sweep tone.toml --form df1,df2t --error-feedback false --coefficients auto --stage 1 "
        "--state 20..24:4 --input 14 --output s18/16 --rounding half_up --jobs 1"
    )["rows"]
    assert sorted(row["settings"]["form"] for row in rows) == ["df1", "df1", "df2t", "df2t"]
    assert all(row["safe"] for row in rows)
    (row,) = figures("sweep open.toml --max-error-lsb 0.6")["rows"]
    assert row["error_lsb"] <= 0.6


def test_retune():
    for option in ("-o", "--output"):
        command(f"retune writable.toml halved.toml {option} new{option}.lock.json")
        retuned = fixfilt.load(f"new{option}.lock.json")
        assert [c.code for c in retuned.writable.values()] == [8192, 0, 0, 0, 0]


def test_nearest():
    line = "nearest 500 --sample-rate 48000 --type lpf1,lpf6 --count 2"
    second = figures(f"{line} -o pick.toml --pick 2 --input s12/11")["settings"][1]
    assert (second["type"], second["keys"]) == ("lpf1", {"alpha": "1/15"})
    design = fixfilt.load("pick.toml")
    assert design.input.word == 12
    assert list(design.profile().characteristics.cutoffs) == approx([second["cutoff"]])
    command(f"{line} --output pick.toml", 2)
    settings = figures(f"{line} --output pick.toml --force --shift-only")["settings"]
    assert {setting["divisor"] for setting in settings} == {1}


def test_antialias():
    line = "antialias --sample-rate 48000 --length 12 --decimate 2 --cutoff 2100 --type lpf4"
    pairs = figures(
        f"{line} --tolerance 0.02 --passband 1000 --ripple-db 0.5 --peak-db 0.3 --stopband 4000 "
        "--attenuation-db 20 --rank flatness --count 2 -o pair.toml --pick 1 --input s12/11"
    )["pairs"]
    assert 1 <= len(pairs) <= 2
    for pair in pairs:
        assert (pair["type"], pair["passband"], pair["stopband"]) == ("lpf4", 1000, 4000)
        assert pair["cutoff"] == approx(2100, rel=0.02)
        assert pair["ripple_db"] <= 0.5 and pair["peak_db"] <= 0.3 and pair["alias_db"] <= -20
    assert set(types_in("pair.toml")) == {"moving_average", "lpf4", "decimate"}
    line = "antialias --sample-rate 48000 --order 3 --rate 4 --low-rate --shift-only --passband 500"
    command(f"{line} --output pair.toml", 2)
    for rank in ("alias", "adders", "balanced"):
        command(f"{line} --output pair.toml --force --rank {rank}")
        assert types_in("pair.toml")[0] == "cic_decimator"


@needs("iverilog")
def test_verify():
    base = figures(f"verify tone.toml {QUICK} --seed 7")
    longer = figures(f"verify tone.toml {QUICK} --seed 7 --samples 300")
    assert base["seed"] == 7 and longer["inputs"] >= base["inputs"] + 300
    names = {stimulus["name"] for stimulus in longer["stimuli"]}
    assert {"impulse", "step", "sweep", "noise", "loud noise", "worst case", "soak"} <= names
    wrong = f"verify leaky.toml --dut mine.v {QUICK} --param ROUND=0"
    assert figures(wrong, 1)["failure"]["kind"] == "mismatch"
    command(f"{wrong} --vcd mine.vcd", 1)
    assert {"leaky_failure.vcd", "mine.vcd"} <= names_in(".")


@needs("iverilog")
def test_the_options_for_a_core_of_your_own():
    Path("headers").mkdir()
    Path("headers/width.vh").write_text("`define TOP 15\n")
    Path("outer.v").write_text("""
`include "width.vh"
module outer(input clk, wipe, go, mode, input [`TOP:0] p, output done, output [`TOP:0] q);
    mine #(`ROUND) inner(clk, wipe, go && mode, p, done, q);
endmodule
""")
    line = (
        f"verify leaky.toml {QUICK} --dut outer.v mine.v --top outer --include headers "
        "--define ROUND=1 --port reset=wipe --port in_data=p --port in_valid=go --port clock=clk "
        "--port out_data=q --port out_valid=done --port out_ready= --tie mode=1 --reset low "
        "--reset-clocks 4 --interface strobe --spacing 2 --hold --steady --phase 0"
    )
    timing = figures(f"{line} --latency 1")["timing"]
    assert (timing["latency"], timing["spacing"], timing["phase"]) == (1, 2, 0)
    assert figures(f"{line} --latency 2", 1)["failure"]["kind"] == "timing"
    core = fixfilt.Dut(
        ["outer.v", "mine.v"],
        top="outer",
        ports={
            "reset": "wipe",
            "in_data": "p",
            "in_valid": "go",
            "out_data": "q",
            "out_valid": "done",
            "out_ready": None,
        },
        ties={"mode": 1},
        defines={"ROUND": 1},
        includes=["headers"],
        reset="low",
        reset_clocks=4,
        interface="strobe",
        spacing=2,
        hold=True,
        steady=True,
        latency=1,
        phase=0,
    )
    assert fixfilt.load("leaky.toml").verify(dut=core, simulator="icarus", effort="quick").passed


@needs("iverilog")
@pytest.mark.parametrize("style", ["valid-ready", "strobe", "clock"])
def test_interface_styles(style):
    command("export tone.toml verilog")
    command(f"verify tone.toml {QUICK} --dut tone.v --interface {style} --reset high")


@pytest.mark.slow
@pytest.mark.parametrize("target", ["ecp5", "ice40", "xilinx7", "gowin"])
def test_synth_counts_cells(target):
    found = figures(f"synth tone.toml --target {target} --seeds 0 --netlist netlist.v")
    assert found["flip_flops"] >= 32 and found["mhz"] is None
    assert "module tone" in Path("netlist.v").read_text("utf-8")


@pytest.mark.slow
def test_synth_prints_the_path_if_asked():
    line = "synth pdm.toml --target ice40"
    assert len(command(f"{line} --path")) > len(command(line))


def started(line):
    """`fixfilt LINE` in a process of its own, which Ctrl-C can stop."""
    home = str(Path(fixfilt.__file__).parents[1])
    start = f"import runpy, signal, sys; sys.path.insert(0, {home!r}); "
    # A test run in the background would hand on an ignored SIGINT.
    start += "signal.signal(signal.SIGINT, signal.default_int_handler); "
    start += "runpy.run_module('fixfilt', run_name='__main__')"
    Path("start.py").write_text(f"if __name__ == '__main__':\n    {start}\n")
    arguments = [sys.executable, "-u", "start.py", *line.split()]
    return subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True)


@pytest.mark.slow
def test_sweep_in_several_processes():
    with started("sweep tone.toml --rounding floor,ceil --jobs 2 --json") as sweep:
        assert len(json.load(sweep.stdout)["rows"]) == 2
    assert sweep.returncode == 0


@pytest.mark.slow
def test_an_interrupt_exits_with_130():
    Path("out").mkdir()
    Path("out/tone.v").write_text("earlier")
    with started("build tone.toml -o out --sim amaranth --effort thorough") as build:
        build.stdout.readline()  # It prints what it chose before it verifies.
        build.send_signal(signal.SIGINT)
        build.communicate(timeout=120)
    assert build.returncode == 130
    assert Path("out/tone.v").read_text() == "earlier"


@pytest.mark.slow
def test_explore_serves_a_page_until_it_is_interrupted():
    with started("explore tone.toml --no-browser --port 0") as server:
        try:
            urls = (
                re.search(r"http://(127\.0\.0\.1|localhost):\d+\S*", line) for line in server.stdout
            )
            url = next(filter(None, urls))[0]
            with build_opener(ProxyHandler({})).open(url, timeout=120) as page:
                assert b"<html" in page.read()
            server.send_signal(signal.SIGINT)
            assert server.wait(60) in (0, 130)
        finally:
            server.kill()
