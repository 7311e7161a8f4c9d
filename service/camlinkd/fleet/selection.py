"""Choosing cameras."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from camlinkd.cameras.model.feature import quoted
from camlinkd.errors import InvalidRequest, UnknownCamera
from camlinkd.runtime.status import CameraStatus


@dataclass(frozen=True)
class Selection:
    """A camera must fit every part that is given. With none, all do."""

    ids: Sequence[str] | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    model: str | None = None

    def of(self, cameras: Iterable[CameraStatus]) -> list[str]:
        known = {camera.id: camera for camera in cameras}
        named = dict.fromkeys(known if self.ids is None else self.ids)
        for camera_id in named:
            if camera_id not in known:
                raise unknown_camera(camera_id, known)
        if chosen := [camera_id for camera_id in named if self._fits(known[camera_id])]:
            return chosen
        raise InvalidRequest("The selection matches no camera. GET /v1/cameras lists their ids, labels and models.")

    def _fits(self, camera: CameraStatus) -> bool:
        has_labels = self.labels.items() <= camera.labels.items()
        return has_labels and (self.model is None or self.model.casefold() == (camera.model or "").casefold())


def unknown_camera(camera_id: str, known: Iterable[str]) -> UnknownCamera:
    nearest = difflib.get_close_matches(camera_id[:64].lower(), known, n=1)
    advice = f"Did you mean {nearest[0]}?" if nearest else "GET /v1/cameras lists those that there are."
    return UnknownCamera(f"There is no camera {quoted(camera_id)}. {advice}")
