"""The [opcua] table."""

from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from camlinkd.formats.hosts import HostName


class OpcuaConfig(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    host: HostName | None = None
    """Default: that of [server]."""
    port: int = Field(default=4840, ge=0, le=65535)
    certificate: str | None = None
    """Default: a self-signed one in the data folder."""
    private_key: str | None = None
    max_sessions: int = Field(default=32, ge=1, le=256)
    picture_fps: float = Field(default=5, ge=1, le=30)
    picture_size: int = Field(default=800, ge=16, le=2048)
    """The longest side, in pixels."""
    picture_quality: int = Field(default=80, ge=1, le=95)

    @model_validator(mode="after")
    def _files_come_together(self) -> Self:
        if bool(self.certificate) != bool(self.private_key):
            raise ValueError("give both certificate and private_key, or neither")
        return self
