"""Verification: play stimuli to a core in a simulator, and compare its outputs with the model's.

Start at `run`, which has the entry points. It builds a `harness` round the core, runs that as a
`simulation`, and returns a `result` made of `findings`.

    stimulus/     what is played
    bench/        how it is played and checked: sequencer, driver, predictor and scoreboard
    simulators/   Verilator, Icarus and Amaranth's, behind one protocol
    dut/          what only a user's own core needs: its ports, its latency, hints on a failure
    diagnosis/    recorded output against the model, with no simulator
"""
