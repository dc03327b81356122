import re

import pytest

from fixfilt import InputError, stages
from fixfilt.design.catalogue import EXAMPLES, STAGE_TYPES, parse_stage
from fixfilt.design.fields import span_of
from tests.design.floats import designed

each_type = pytest.mark.parametrize("stage", EXAMPLES, ids=lambda stage: stage.type)


def test_each_type_is_a_python_class_of_the_same_name():
    assert {name.title().replace("_", ""): kind for name, kind in STAGE_TYPES.items()} == {
        name: getattr(stages, name) for name in stages.__all__
    }


@each_type
def test_a_stage_is_read_back_from_its_table(stage):
    example = stage(**EXAMPLES[stage])
    table = example.model_dump(mode="json", exclude_unset=True)
    again = parse_stage({"Type": stage.type.upper(), **table})
    assert again == example
    assert designed(again).ideal == designed(example).ideal


@each_type
def test_every_key_is_described_and_gives_its_range(stage):
    for key, field in stage.model_fields.items():
        assert field.description, key
        if (span := span_of(field)) is None or key == "rates":
            continue
        for value in {span.low - 1, span.high + 1} - {float("inf")}:
            edges = stage.type.startswith("band") and key in ("cutoff", "passband", "stopband")
            with pytest.raises(InputError, match=rf"{key}.* is out of range. Use") as error:
                stage(**{**EXAMPLES[stage], key: [value, value] if edges else value})
            numbers = re.findall(r"-?\d+(?:\.\d+)?", error.value.message.split("Use")[1])
            assert [*map(float, numbers)] == [span.low, span.high][: len(numbers)]
            assert len(numbers) == 2 or span.high == float("inf")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"type": "low_pass"}, "Did you mean `lowpass`"),
        ({"type": "EMA"}, "Did you mean `lpf1`"),
        ({"type": "leaky integrator"}, "Did you mean `lpf1`"),
        ({"type": "cic"}, "Did you mean `cic_decimator`"),
        ({"type": "iir"}, "Did you mean `biquad`"),
        ({"type": "boxcar"}, "Did you mean `moving_average`"),
        ({"type": "butterworth"}, 'Did you mean `lowpass`.* family = "butterworth"'),
        ({"type": "cheby2"}, 'family = "chebyshev2"'),
        ({"type": 7}, "no stage type. Use one of: lowpass"),
        ({"alpha": "1/2"}, "`type` is missing"),
        ("lpf1", "is not a stage"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(InputError, match=message):
        parse_stage(table)
