"""The grabber's table of the configuration."""

from typing import Literal, NamedTuple, Self

from pydantic import BaseModel, Field, model_validator

PULSE_WIDTH = "{width_us}"

Module = Literal["remote", "device", "interface", "system", "stream"]
Value = bool | int | float | str | None


class Step(NamedTuple):
    module: Module
    feature: str
    value: Value = None
    """A command needs none."""


class GenTLOptions(BaseModel):
    producer: str = Field(min_length=1)
    device: str | None = None
    setup: tuple[Step, ...] = ()
    pulse: tuple[Step, ...] = ()
    buffers: int = Field(default=16, ge=2, le=256)

    @model_validator(mode="after")
    def _only_a_pulse_has_a_width(self) -> Self:
        if any(step.value == PULSE_WIDTH for step in self.setup):
            raise ValueError(f"{PULSE_WIDTH} has a meaning only in 'pulse', not in 'setup'")
        return self
