"""Rounding noise at the output: `predict` has the statistical model, `measure` runs the filter."""
