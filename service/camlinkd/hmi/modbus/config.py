"""The [modbus] table."""

from ipaddress import ip_network
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from camlinkd.formats.hosts import HostName


def _network(text: str) -> str:
    ip_network(text, strict=False)
    return text


class Recipe(BaseModel):
    """What a recipe number stands for: one of these."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    profile: str | None = None
    user_set: int | None = Field(default=None, ge=0)
    ffc_bank: str | int | None = None

    @model_validator(mode="after")
    def _is_one_thing(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise ValueError("a recipe is one of profile, user_set and ffc_bank")
        return self


class ModbusConfig(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    host: HostName | None = None
    """Default: that of [server]."""
    port: int = Field(default=5020, ge=0, le=65535)
    writable: bool = False
    word_order: Literal["high_first", "low_first"] = "high_first"
    allowed_addresses: list[Annotated[str, AfterValidator(_network)]] | None = None
    recipes: dict[Annotated[str, Field(pattern=r"^[1-9][0-9]{0,2}$")], Recipe] = {}
