"""Sweeps: their figures, their word lengths, and the executors that they run on."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import signal

import fixfilt
from fixfilt import InputError
from tests.sizing.specs import LOWPASS, create
from tests.support import random_codes

SPEC = {"sample_rate": 48000, "input": "s16/15", "stage": [LOWPASS | {"order": 2}]}
AXES = {"form": ["df1", "delta"], "state": [16, 20], "rounding": ["floor", "half_even"]}


def test_each_row_describes_the_design_with_its_settings():
    rows = fixfilt.sweep(SPEC, **AXES).rows
    assert [row.settings["rounding"] for row in rows] == AXES["rounding"] * 4
    x = random_codes(fixfilt.Format.parse("s15/15"), 30000)
    for row in rows:
        keys = dict(row.settings)
        rounding = keys.pop("rounding")
        design = create(SPEC["stage"][0] | keys, rounding=rounding)
        error = design.run(x, raw=True) - signal.sosfilt(design.stages[0].quantized.sos, x)
        assert row.noise_lsb == pytest.approx(error.std(), rel=0.12)
        assert row.bias_lsb == pytest.approx(error.mean(), abs=0.1 * row.noise_lsb, rel=0.1)
        assert np.abs(error).max() <= row.error_lsb


def test_word_lengths_get_the_fewest_integer_bits_that_do():
    sos = [[2.5, 0, 0, 1, -0.5, 0]]  # Its gain is 5.
    spec = SPEC | {"stage": [{"type": "biquad", "sos": sos}]}
    (row,) = fixfilt.sweep(spec, coefficients=10, state=[20], input=12, output=np.array([8])).rows
    assert row.settings == {
        "coefficients": "s10/7",
        "state": "s20/16",
        "input": "s12/11",
        "output": "s8/7",
    }
    assert (row.safe, row.state_bits, row.coefficient_bits) == (True, 20, 50)


def test_a_point_that_cannot_be_built_is_a_row_with_its_reason():
    table = fixfilt.sweep(SPEC, coefficients=[6, "Q2.14", None])
    assert [row.settings["coefficients"] for row in table.rows] == ["s6/4", "s16/14", "auto"]
    assert [row.error_lsb is None for row in table.rows] == [True, False, False]
    assert "rounds to zero" in table.rows[0].note
    assert table.lines()[-1] == f"(1) {table.rows[0].note}"


def test_noise_that_cannot_be_predicted_is_marked():
    spec = SPEC | {"stage": [LOWPASS | {"order": 1, "cutoff": 1}]}
    table = fixfilt.sweep(spec, form="df1", state=[10, 32])
    assert [row.noise_may_be_more for row in table.rows] == [True, False]
    assert [("+ " in line) for line in table.lines()] == [False, True, False, True]


def test_a_missed_target_keeps_its_figures():
    spec = SPEC | {"target": {"max_error_lsb": 1}}
    missed, met = fixfilt.sweep(spec, form="df1", state=[16, 28]).rows
    assert (missed.note, met.note) == ("misses max_error_lsb = 1", "")
    assert met.error_lsb < 1 < missed.error_lsb


def test_one_stage_can_be_swept_and_auto_takes_a_key_out():
    stage = LOWPASS | {"order": 2, "form": "df1", "coefficients": "s30/28"}
    spec = SPEC | {"stage": [stage, stage]}
    stated, open = fixfilt.sweep(spec, stage=2, coefficients=[20, "auto"]).rows
    assert stated.coefficient_bits == 5 * 30 + 5 * 20
    assert 5 * 30 < open.coefficient_bits < stated.coefficient_bits


def test_the_scheme_is_a_column():
    edges = {"passband": 1000, "stopband": 3000, "ripple_db": 0.5, "attenuation_db": 40}
    spec = SPEC | {"stage": [{"type": "lowpass", "family": "elliptic", **edges}]}
    assert [row.meets_scheme for row in fixfilt.sweep(spec, coefficients=[9, 20]).rows] == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "nothing to sweep"),
        ({"stat": [8]}, "Did you mean `state`"),
        ({"state": []}, "has no values"),
        ({"state": [0]}, "1 to 1024 bits"),
        ({"state": [1.5]}, "is not a format"),
        ({"form": ["df3"]}, "is not a choice"),
        ({"max_error_lsb": [-1]}, "out of range"),
        ({"state": [8], "stage": 2}, "stage 2 has no second-order sections"),
        ({"state": range(1, 200), "coefficients": range(1, 200)}, "more than 10000 points"),
    ],
)
def test_a_bad_sweep_is_refused_at_once(options, message):
    with pytest.raises(InputError, match=message):
        fixfilt.sweep(SPEC, **options)


def test_threads_give_the_same_table():
    shares = []
    with ThreadPoolExecutor(3) as pool:
        table = fixfilt.sweep(SPEC, executor=pool, progress=shares.append, **AXES)
    assert table == fixfilt.sweep(SPEC, **AXES)
    assert shares == [n / 8 for n in range(1, 9)]


@pytest.mark.slow
def test_a_local_dask_cluster_gives_the_same_table(tmp_path):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    # The scheduler's HTTP server takes any free port, where it would want 8787.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **local
        ) as cluster,
        Client(cluster) as client,
    ):
        table = fixfilt.sweep(SPEC, executor=client.get_executor(), **AXES)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert table == fixfilt.sweep(SPEC, **AXES)
    assert sum(done.values()) == len(table.rows)
