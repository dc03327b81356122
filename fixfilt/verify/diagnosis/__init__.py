"""Recorded output against the model, and the fault that explains a difference.

`compare` aligns the two with `offset`. If they differ, `diagnose` describes the error with
`symptoms`, and looks for its `causes` by running `variants` of the model with `faults` put in.
"""
