"""Linear filters in floating point: frequency response, step response and their metrics."""
