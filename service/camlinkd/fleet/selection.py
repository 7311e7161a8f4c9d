"""Choosing cameras."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from camlinkd.errors import InvalidRequest
from camlinkd.fleet.fleet import Fleet
from camlinkd.runtime.camera import Camera


@dataclass(frozen=True)
class Selection:
    """A camera must fit every part that is given. With none, all do."""

    ids: Sequence[str] | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    model: str | None = None

    def of(self, fleet: Fleet) -> list[Camera]:
        named = fleet if self.ids is None else [fleet[camera_id] for camera_id in dict.fromkeys(self.ids)]
        if chosen := [camera for camera in named if self._fits(camera)]:
            return chosen
        raise InvalidRequest("The selection matches no camera. GET /v1/cameras lists their ids, labels and models.")

    def _fits(self, camera: Camera) -> bool:
        model = camera.known.model.name if camera.known else camera.spec.hints.model or ""
        has_labels = self.labels.items() <= camera.spec.labels.items()
        return has_labels and (self.model is None or self.model.casefold() == model.casefold())
