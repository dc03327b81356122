"""The explorer's server, over HTTP."""

import base64
import json
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

import numpy as np
import pytest
import scipy.signal

import fixfilt
from fixfilt.design.catalogue import STAGE_TYPES
from fixfilt.explorer.controls import catalogue
from fixfilt.explorer.presets import PRESETS

CATALOGUE = json.loads(json.dumps(catalogue()))
LOWPASS = {"type": "lowpass", "order": 4, "cutoff": 3000}
HEAVY = {"type": "bandpass", "family": "chebyshev1", "order": 40, "ripple_db": 0.1}


def spec_of(*stages):
    return {"sample_rate": 48000, "input": "s16/15", "stage": list(stages)}


def request(port, method, path, body=None, **headers):
    connection = HTTPConnection("127.0.0.1", port, timeout=300)
    named = {name.replace("_", "-").title(): value for name, value in headers.items()}
    connection.request(method, path, body, {"Content-Type": "application/json", **named})
    response = connection.getresponse()
    text = response.read().decode()
    connection.close()
    return response.status, text


def ask(server, name, **fields):
    status, text = request(server.server_port, "POST", f"/{name}", json.dumps(fields))
    assert status == 200, text
    return json.loads(text)


def line(answer, chart, layer):
    columns = answer["charts"][chart]["layers"][layer].values()
    return [np.frombuffer(base64.b64decode(column), "<f8") for column in columns]


def test_it_listens_on_loopback_only(server):
    assert server.socket.getsockname()[0] == "127.0.0.1"


@pytest.mark.parametrize("method, path", [("GET", "/start.json"), ("POST", "/curves")])
@pytest.mark.parametrize(
    "headers, status",
    [
        ({}, 200),
        ({"host": "localhost:9000", "origin": "http://localhost:9000"}, 200),  # a tunnel
        ({"sec_fetch_site": "same-origin"}, 200),
        ({"host": "other.example"}, 403),
        ({"host": "other.example", "origin": "http://other.example"}, 403),
        ({"host": "localhost.other.example"}, 403),
        ({"host": ""}, 403),
        ({"origin": "http://other.example"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"origin": "null"}, 403),
        ({"sec_fetch_site": "cross-site"}, 403),
        ({"sec_fetch_site": "same-site"}, 403),
    ],
)
def test_it_answers_only_its_own_page(server, method, path, headers, status):
    body = "{}" if method == "POST" else None
    assert request(server.server_port, method, path, body, **headers)[0] == status


@pytest.mark.parametrize(
    "method, path, body, headers, status",
    [
        ("GET", "/../server.py", None, {}, 404),
        ("GET", "/%2e%2e/server.py", None, {}, 404),
        ("POST", "/warm_up", "{}", {}, 404),
        ("POST", "/curves", "{}", {"content_type": "text/plain"}, 415),
        ("POST", "/curves", "", {"content_length": "999999999"}, 413),
        ("POST", "/curves", "", {"content_length": "-1"}, 413),
        ("POST", "/curves", "{", {}, 400),
        ("POST", "/curves", "[" * 5000, {}, 400),
        ("POST", "/curves", '{"spec": "filter.toml"}', {}, 400),
        ("POST", "/curves", '{"lock": "{}"}', {}, 400),
    ],
)
def test_a_malformed_request_is_refused(server, method, path, body, headers, status):
    assert request(server.server_port, method, path, body, **headers)[0] == status


def test_a_request_can_name_no_file(server, tmp_path):
    coefficients, spec = tmp_path / "sos.txt", tmp_path / "spec.toml"
    coefficients.write_text("0.25 0.5 0.25 1 -0.5 0.5\n")
    stage = f'[[stage]]\ntype = "biquad"\nfile = {json.dumps(str(coefficients))}\n'
    spec.write_text(f'sample_rate = 48000\ninput = "s16/15"\n{stage}')
    assert fixfilt.load(spec).stages  # The same spec works from the command line.
    keys = spec_of({"type": "biquad", "file": str(coefficients)})
    answers = [ask(server, name, spec=keys) for name in ("curves", "sized", "spec_file")]
    for answer in [*answers, ask(server, "parse", text=spec.read_text())]:
        assert "`file`" in answer["error"]["message"]
    assert request(server.server_port, "GET", str(spec))[0] == 404


def test_curves_come_before_sizing_and_the_quantized_one_after(server):
    spec = spec_of(LOWPASS | {"form": "df1", "coefficients": "s10/8"})
    quick, sized = ask(server, "curves", spec=spec), ask(server, "sized", spec=spec)
    f, level = line(quick, "magnitude", "ideal")
    sos = scipy.signal.butter(4, 3000, fs=48000, output="sos")
    gain = np.abs(scipy.signal.sosfreqz(sos, f, fs=48000)[1])
    assert 10 ** (level / 20) == pytest.approx(gain, abs=1e-9)
    assert not len(line(quick, "magnitude", "quantized")[0])
    x, y, _ = line(sized, "poles", "quantized_poles")
    a2 = 256 * (x**2 + y**2)
    assert sorted(a2[y > 0]) == pytest.approx(sorted(np.round(256 * sos[:, 5])))


def test_curves_are_sent_again_only_if_the_filter_has_changed(server):
    drawn = ask(server, "curves", spec=spec_of(LOWPASS))["drawn"]
    for keys, again in [({"state": "s20/16"}, False), ({"cutoff": 3001}, True)]:
        answer = ask(server, "curves", spec=spec_of(LOWPASS | keys), drawn=drawn)
        assert bool(answer["charts"]) == again


@pytest.mark.parametrize("kind", STAGE_TYPES)
def test_every_way_to_give_every_stage_type_works(server, kind):
    entry = CATALOGUE["types"][kind]
    assert {control["name"] for control in entry["controls"]} == set(STAGE_TYPES[kind].model_fields)
    for way in entry["ways"]:
        before = [] if way["keys"] else [{"type": "cic_decimator", "order": 3, "rate": 4}]
        families = [{"family": name, **keys} for name, keys in (way["families"] or {}).items()]
        for keys in [{}, *families]:
            answer = ask(
                server, "curves", spec=spec_of(*before, {"type": kind, **way["keys"], **keys})
            )
            assert "error" not in answer, way
            assert np.isfinite(line(answer, "magnitude", "ideal")[1]).all()


def test_every_frequency_and_format_has_a_slider():
    controls = [c for entry in CATALOGUE["types"].values() for c in entry["controls"]]
    kinds = {c["name"]: c["kind"] for c in controls if c.get("slider") or c["kind"] == "format"}
    assert {"cutoff", "passband", "tau", "q", "order", "rate", "gain_db"} <= kinds.keys()
    assert (kinds["alpha"], kinds["coefficients"], kinds["state"]) == (
        "fraction",
        "format",
        "format",
    )


@pytest.mark.parametrize("preset", PRESETS)
def test_every_example_is_answered_in_full(server, preset):
    for name in ("curves", "values", "sized", "guarantees", "simulation"):
        assert "error" not in ask(server, name, spec=PRESETS[preset])


def test_the_nearest_constants_have_their_true_cutoff(server):
    spec = spec_of({"type": "lpf1", "cutoff": 493})
    best = ask(server, "values", spec=spec)["nearest"][0]
    assert best["keys"] == {"type": "lpf1", "alpha": "1/16"}
    assert "493.21 Hz" in best["cells"]  # 0.0102752 of the sample rate


@pytest.mark.parametrize(
    "name, keys, message",
    [
        ("curves", {"cutoff": 30000}, "cutoff = 30000 is not below Nyquist"),
        ("curves", {"order": "four"}, "order = 'four'"),
        ("sized", {"form": "df1", "coefficients": "s16/15"}, "does not fit s16/15"),
    ],
)
def test_a_bad_value_gets_its_message_and_place(server, name, keys, message):
    error = ask(server, name, spec=spec_of(LOWPASS, LOWPASS | keys))["error"]
    assert error["where"][0] == "stage 2"
    assert message in error["message"]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_sizing_gives_way_to_the_next_edit_of_its_own_page_only(server):
    def sizing(page, low):
        spec = spec_of(HEAVY | {"cutoff": [low, 1000]})
        return pool.submit(ask, server, "guarantees", page=page, spec=spec)

    with ThreadPoolExecutor() as pool:
        mine = sizing("mine", 100)
        wait_until(lambda: server.worker._running is not None)
        other = pool.submit(ask, server, "sized", page="other", spec=spec_of(LOWPASS))
        assert ask(server, "curves", page="third", spec=spec_of(LOWPASS))["charts"]
        assert not mine.done()
        ask(server, "curves", page="mine", spec=spec_of(LOWPASS))
        assert mine.result() == {"superseded": True}
        assert other.result()["charts"]


def test_a_worker_that_died_is_replaced(server):
    server.worker.process.kill()
    assert "stopped" in ask(server, "sized", spec=spec_of(LOWPASS))["error"]["message"]
    assert ask(server, "sized", spec=spec_of(LOWPASS))["charts"]


def test_a_port_in_use_is_refused(server, cli):
    finished = cli("explore", "--no-browser", "--port", server.server_port)
    assert finished.status == 2
    assert f"cannot listen on port {server.server_port}" in finished.err


def test_a_missing_spec_is_refused(cli, tmp_path):
    finished = cli("explore", "--no-browser", tmp_path / "absent.toml")
    assert finished.status == 2
    assert "absent.toml" in finished.err


@pytest.mark.slow
def test_the_command_serves_a_spec_until_it_is_interrupted(tmp_path):
    spec = tmp_path / "mine.toml"
    spec.write_text('sample_rate = 100\ninput = "s8/7"\n[[stage]]\ntype = "lpf1"\nalpha = "1/12"\n')
    command = [sys.executable, "-m", "fixfilt", "explore", spec, "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A test run that was started in the background would pass on its ignored SIGINT.
    with subprocess.Popen(
        command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **pipes
    ) as process:
        try:
            port = int(re.search(r"http://127\.0\.0\.1:(\d+)/", process.stdout.readline())[1])
            start = json.loads(request(port, "GET", "/start.json")[1])
        finally:
            process.send_signal(signal.SIGINT)
        # The pipes close only when the worker has gone too.
        assert process.communicate(timeout=120) == ("", "")
    assert process.returncode == 0
    assert start["spec"]["name"] == "mine"
    assert start["spec"]["stage"] == [{"type": "lpf1", "alpha": "1/12"}]
