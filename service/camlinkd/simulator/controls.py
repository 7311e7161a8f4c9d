"""What can be done to a simulated camera from outside: its light, its cables and its faults."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictFloat, StrictInt

Count = Annotated[StrictInt, Field(ge=0, le=1_000_000)]
Scene = Literal["moving", "white"]


def _hide_defaults(schema: dict[str, Any]) -> None:
    """In a change, a field that is left out stays as it is, so the schema must not promise a default."""
    for field in schema["properties"].values():
        field.pop("default", None)


class Faults(BaseModel):
    """Trouble on the serial line, and miswirings of the picture path.

    Each counter counts down as it fires, and an exchange suffers one at most. A miswiring stays until it is taken back.
    """

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    after: Count = Field(default=0, description="Exchanges that pass untouched before the counted faults begin.")
    lost_requests: Count = Field(default=0, description="Requests that the camera never hears.")
    corrupt_requests: Count = Field(default=0, description="Requests that arrive with one bit flipped.")
    busy_replies: Count = Field(
        default=0, description="Requests turned away as busy: 8007 in GenCP, 07 in Sentech, silence in legacy."
    )
    pending_acks: Count = Field(default=0, description="GenCP replies that come late, announced by a pending ack.")
    late_replies: Count = Field(
        default=0, description="Stalls of `late_seconds`, after which the camera answers all that it heard, in order."
    )
    overtaken_replies: Count = Field(
        default=0, description="Replies held for `late_seconds` while later requests are answered as usual."
    )
    lost_replies: Count = Field(default=0, description="Requests that are carried out, but whose reply is lost.")
    doubled_replies: Count = Field(default=0, description="Replies that arrive twice.")
    split_replies: Count = Field(default=0, description="Replies that arrive in pieces, with short gaps.")
    corrupt_replies: Count = Field(default=0, description="Replies with one bit flipped.")
    lost_bytes: Count = Field(default=0, description="Replies with one byte missing.")
    doubled_bytes: Count = Field(default=0, description="Replies with one byte repeated.")
    late_seconds: StrictFloat = Field(default=2.0, ge=0, le=600, description="How late a late reply is.")
    refuse_write: Count = Field(default=0, description="The nth register write from now is refused, once. 0 is off.")
    busy_seconds: StrictFloat = Field(
        default=0.0, ge=0, le=600, description="How long an FS camera is busy after each command or calibration."
    )
    while_busy: Literal["refuses", "refuses_writes", "silent", "late_ack"] = Field(
        default="refuses",
        description="What it does for `busy_seconds`. `late_ack` is silence that holds up the acknowledgement too.",
    )
    busy_code: StrictInt = Field(default=7, ge=2, le=255, description="The code with which it refuses meanwhile.")
    babble: StrictBool = Field(default=False, description="The camera sends noise without end.")
    power_up_noise: StrictBool = Field(default=False, description="The camera sends a burst of noise as it starts.")
    random_rate: StrictFloat = Field(
        default=0.0, ge=0, le=1, description="The chance that an exchange loses its request or has a faulty reply."
    )
    max_block: StrictInt = Field(
        default=256, ge=4, le=1000, description="The most data bytes that one GenCP read or write may carry."
    )
    limits_readable: StrictBool = Field(
        default=True, description="Whether a BC camera lets the IIDC2 minimum and maximum registers be read."
    )
    grabber_taps: StrictInt = Field(
        default=0, ge=0, le=10, description="The number of taps that the grabber takes. 0 is the camera's own."
    )
    swapped_taps: StrictBool = Field(default=False, description="The first two taps change places.")
    tap_zones: StrictBool = Field(default=False, description="The grabber gives each tap its own zone of the line.")
    bit_shift: StrictInt = Field(
        default=0, ge=-7, le=7, description="Places by which the grabber moves each count up, or down if negative."
    )
    stuck_bit: Annotated[StrictInt, Field(ge=0, le=11)] | None = Field(
        default=None, description="The bit that never changes, from 0 for the lowest. Null is none."
    )
    stuck_high: StrictBool = Field(default=False, description="Whether that bit is stuck high, not low.")
    stuck_tap: StrictInt = Field(default=0, ge=0, le=8, description="The tap that has it, from 1. 0 is every tap.")
    width_error: StrictInt = Field(
        default=0,
        ge=-1024,
        le=1024,
        description="Pixels that the grabber adds to each line, or drops if negative, in a buffer of the same size.",
    )


class Controls(BaseModel):
    """The world around a simulated camera."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    light: StrictFloat = Field(default=1.0, ge=0, le=16, description="Brightness of the lamp; 1 is normal.")
    lens_cap: StrictBool = Field(default=False, description="Whether the lens is covered.")
    scene: Scene = Field(default="moving", description="Goods on their way past, or a uniform white target.")
    cc1_hz: StrictFloat = Field(
        default=0.0, ge=0, le=1_000_000, description="Rate of a free-running pulse train on CC1; 0 is none."
    )
    cc1_width_us: StrictFloat = Field(default=10.0, gt=0, le=16_000_000, description="Width of the train's pulses.")
    power: StrictBool = Field(default=True, description="Off and then on is a power cycle.")
    cable: StrictBool = Field(default=True, description="False pulls the cable: no serial line and no frames.")
    video: StrictBool = Field(default=True, description="False stops the frames while control works.")
    control: StrictBool = Field(default=True, description="False silences the serial line while frames flow.")
    faults: Faults = Field(default_factory=Faults, description="Trouble on the serial line, and miswirings.")


class FaultsChange(Faults):
    """The faults to set. Those left out stay as they are."""

    model_config = ConfigDict(json_schema_extra=_hide_defaults)


class ControlsChange(Controls):
    """The controls to set. Those left out stay as they are."""

    model_config = ConfigDict(json_schema_extra=_hide_defaults)

    faults: FaultsChange = Field(default_factory=FaultsChange, description="Merged field by field.")
