"""Linear filters in floating point: frequency response, step response and their metrics.

Start at `frequency.Response`, which evaluates a chain, and `metrics.Profile`, which describes one.
"""
