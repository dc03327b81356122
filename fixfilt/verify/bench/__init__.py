"""The testbench: a sequencer plays stimuli through a driver to a scoreboard."""
