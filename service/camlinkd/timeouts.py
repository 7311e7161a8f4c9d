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
    request_head: float = 30
    """For a connection to bring a request's address and headers."""
    request_body: float = 30
    stalled_client: float = 30
    """A connection whose client reads nothing for this long is cut."""
    mjpeg_keep_alive: float = 5
    """A picture that stands is sent again so often, since proxies and players give up on a silent stream."""
    shutdown_grace: float = 3
    """For the requests under way. Longer than a camera gets, so that the caller of its last change hears its end."""
    shutdown_clean_up: float = 1
    """For the requests that were then cancelled."""
    token_watch: float = 0.2
    """How often the database is read for tokens that a command has made or revoked."""
    token_refresh: float = 1
    """How long an unknown token is looked for, before it is refused."""
    replication_sync: float = 1
    """How long a request waits for the other nodes' edits of the shared data."""
    rpc: float = 5
    """How long a called node may be silent. Its work may take any time, since it says every `rpc_poll` that it runs."""
    rpc_poll: float = 1
    lease: float = 5
    """How long a node holds cameras for another's apply or trigger without hearing from it."""
    ticket: float = 5
    """How long a ticket to fetch frames is good for."""
