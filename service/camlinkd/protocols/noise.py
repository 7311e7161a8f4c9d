"""What every parser makes of bytes that are no message."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Noise:
    """Bytes that were skipped. They are reported because, with no checksum, they cast doubt on their neighbours."""

    length: int
