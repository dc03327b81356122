"""The bits study, on the filters where sizing gains the least and the most."""

import pytest

from sim.studies.study_bits import compare


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("High shelf -6 dB, 8 kHz", 1),
        ("Elliptic low-pass 8, 4.8 kHz", 0.9),
        ("Notch, 50 Hz, Q 30", 0.45),
    ],
)
def test_a_sized_filter_has_fewer_bits_than_the_narrowest_uniform_df1(name, share):
    uniform, sized = compare(name, 24)
    assert sum(sized) <= share * sum(uniform)
