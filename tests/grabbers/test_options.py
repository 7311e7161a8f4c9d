import pytest
from pydantic import BaseModel, model_validator

from camlinkd.errors import ConfigError
from camlinkd.grabbers.options import parse_options


class Board(BaseModel):
    device: str
    buffers: int = 4

    @model_validator(mode="after")
    def _fits(self):
        if self.device == "small" and self.buffers > 4:
            raise ValueError("the small board has 4 buffers")
        return self


def test_defaults_are_filled_in():
    assert parse_options(Board, {"device": "a"}) == Board(device="a", buffers=4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs the option 'device'"),
        ({"device": "a", "bufers": 2}, "no option 'bufers'. Its options are: device, buffers"),
        ({"device": "a", "buffers": "many"}, "'buffers' cannot be 'many'"),
        ({"device": "small", "buffers": 5}, "together: the small board has 4 buffers"),
        ({"devise": "a"}, "'device'.*'devise'"),
    ],
)
def test_each_fault_is_named(options, message):
    with pytest.raises(ConfigError, match=message):
        parse_options(Board, options)
