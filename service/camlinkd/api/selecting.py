"""How a request chooses cameras."""

from pydantic import Field

from camlinkd.api.routing import StrictBody
from camlinkd.fleet.selection import Selection


class Select(StrictBody):
    """A camera must fit every part that is given. With none, all do."""

    ids: list[str] | None = Field(default=None, max_length=10_000, fail_fast=True)
    labels: dict[str, str] = Field(default={}, max_length=64)
    model: str | None = None

    def selection(self) -> Selection:
        return Selection(self.ids, self.labels, self.model)
