"""What all of a camera's calls share."""

from camlinkd_client._binding import IO, Bound
from camlinkd_client._endpoint import segment


class OneCamera(Bound[IO]):
    def __init__(self, io: IO, camera_id: str) -> None:
        self._io: IO = io
        self._path = f"/v1/cameras/{segment(camera_id)}"
        self.id = camera_id

    def __repr__(self) -> str:
        return f"<camera {self.id} at {self._io.endpoint.url}>"
