"""The terminal's verdict and the report's come from the same findings."""

from dataclasses import replace

import fixfilt


def design_with_target(max_error_lsb):
    stage = {"type": "biquad", "sos": [[0.25, 0, 0, 1, -0.5, 0]], "form": "df1", "state": "s16/15"}
    design = fixfilt.create(stage, sample_rate=1000, input="s16/15")
    return replace(design, target=replace(design.target, max_error_lsb=max_error_lsb))


def outcomes(analysis):
    return [(finding.topic, finding.state) for finding in analysis.findings]


def test_a_met_target_passes_in_both():
    analysis = design_with_target(4).analyze()
    assert outcomes(analysis) == [("Overflow", "pass"), ("Accuracy", "pass"), ("Response", "pass")]
    assert analysis.passed and not analysis.headline()[0].startswith("FAILED")


def test_a_missed_target_fails_in_both():
    analysis = design_with_target(0.1).analyze()
    assert outcomes(analysis) == [("Overflow", "pass"), ("Accuracy", "fail"), ("Response", "pass")]
    assert not analysis.passed
    assert analysis.headline()[0] == "FAILED: the error may pass the target of 0.1 LSB."
