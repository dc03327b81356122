"""What `help` and an editor show of a stage type."""

import inspect
import pickle
import pydoc

import pytest
from pydantic import BaseModel

from fixfilt import InputError, StageSpec, stages
from fixfilt.design.catalogue import EXAMPLES
from tests.design.stage_reference import sources

each_type = pytest.mark.parametrize("stage", EXAMPLES, ids=lambda stage: stage.type)


def test_the_docstrings_and_the_stub_follow_the_fields():
    stale = [path.name for path, text in sources().items() if path.read_text("utf-8") != text]
    assert not stale, "run: python -m tests.design.stage_reference"


@each_type
def test_help_is_short_and_shows_the_keys_alone(stage):
    stage(**EXAMPLES[stage])  # Pydantic sets its own signature at the first use.
    text = pydoc.plain(pydoc.render_doc(stage))
    assert len(text.splitlines()) <= 100
    assert f"{stage.__name__}(*, " in " ".join(text.replace("|", "").split()).replace("( ", "(")
    for key in stage.model_fields:
        assert f" {key}: " in text
    machinery = [name for name in vars(BaseModel) if name.startswith(("model_", "__"))]
    assert [word for word in [*machinery, "Validator", "Annotated"] if word in text] == []


def test_a_signature_has_the_required_keys_first_and_the_shared_ones_last():
    assert str(inspect.signature(stages.CicDecimator)) == (
        "(*, order, rate, prune=False, delay=1, gain='exact', rates=None, "
        "rounding=None, overflow=None, output=None)"
    )


@each_type
def test_the_signature_does_not_narrow_what_a_call_takes(stage):
    example = stage(**EXAMPLES[stage])
    assert stage(**{key.upper(): value for key, value in EXAMPLES[stage].items()}) == example
    assert pickle.loads(pickle.dumps(example)) == example
    with pytest.raises(InputError, match=r"unknown key `roundng`\. Did you mean `rounding`"):
        stage(**EXAMPLES[stage], roundng="floor")


def test_a_users_type_has_a_signature_and_hides_nothing():
    class Own(StageSpec):
        type = "own"
        length: int = 3

        def doubled(self):
            return 2 * self.length

    assert str(inspect.signature(Own)) == "(*, length=3, rounding=None, overflow=None, output=None)"
    assert {"doubled", "prototype"} <= set(dir(Own))
    assert Own(Length=4).doubled() == 8
