"""The grabber's table of the configuration."""

from typing import Literal, Self

from pydantic import BaseModel, Field, ValidationError, ValidatorFunctionWrapHandler, field_validator, model_validator

from camlinkd.grabbers.gentl.steps import Step

Alignment = Literal["auto", "lsb", "msb"]

_ACCESS_FLAGS = {"control": 3, "exclusive": 4}


class GenTLOptions(BaseModel):
    producer: str = Field(min_length=1)
    device: str | None = None
    access: str | int = "exclusive"
    before_open: tuple[Step, ...] = ()
    setup: tuple[Step, ...] = ()
    pulse: tuple[Step, ...] = ()
    fit: bool = True
    bit_alignment: Alignment = "auto"
    buffers: int = Field(default=16, ge=2, le=256)
    partial_after: float = Field(default=0.5, gt=0, allow_inf_nan=False)

    @property
    def tells_taps(self) -> bool:
        return any({"taps", "tap_geometry"} & set(step.placeholders) for step in self.before_open + self.setup)

    @property
    def access_flag(self) -> int:
        return _ACCESS_FLAGS[self.access.lower()] if isinstance(self.access, str) else self.access

    @field_validator("before_open", "setup", "pulse", mode="wrap")
    @classmethod
    def _are_steps(cls, steps: object, validate: ValidatorFunctionWrapHandler) -> object:
        try:
            return validate(steps)
        except ValidationError as error:
            place = error.errors()[0]["loc"]
            which = f"step {int(place[0]) + 1} must be" if place else "it must be a list of steps, each"
            raise ValueError(
                f"{which} [module, feature], then any value, then any map, or a table with those keys. "
                "The module is 'remote', 'device', 'interface', 'system' or 'stream'"
            ) from None

    @field_validator("access")
    @classmethod
    def _is_a_flag(cls, access: str | int) -> str | int:
        if not (access.lower() in _ACCESS_FLAGS if isinstance(access, str) else 3 <= access < 2**31):
            raise ValueError('it is "exclusive", "control", or the number of a flag of the vendor\'s own')
        return access

    @model_validator(mode="after")
    def _steps_can_work(self) -> Self:
        for option in ("before_open", "setup", "pulse"):
            for step in getattr(self, option):
                step.check(option)
        return self
