"""How long the service waits. `app` hands one `Timeouts` to all its parts, and a test may hand them another."""

from dataclasses import dataclass


@dataclass(kw_only=True)
class Timeouts:
    """In seconds. Each part reads a value when it needs it. The deadlines of an exchange with a camera
    belong to its protocol, and are not here.
    """

    quick_job: float = 2
    """Work that ends sooner is simply answered, and never shows as a job."""
    frame_slack: float = 2
    """How late a frame may be before the grabber counts as silent."""
    rate_check: tuple[float, float] = (0.3, 3)
    """`check-frames` measures the rate for the shorter time, and on up to the longer while it seems wrong."""
    database_busy: float = 5
    """How long a write waits for another program's. This one is read only at the start."""
    opcua_login: float = 10
    """How long an OPC UA connection may stay without a session."""
