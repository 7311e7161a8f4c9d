"""A camera's state, features and registers."""

# ruff: noqa: A002 - `format` is the API's name

from collections.abc import Mapping
from operator import itemgetter
from typing import Any, Literal

from camlinkd_client import answers
from camlinkd_client._binding import IO, Call
from camlinkd_client._calls.base import OneCamera
from camlinkd_client._endpoint import segment
from camlinkd_client._request import Request, content
from camlinkd_client.answers import Value


class ControlCalls(OneCamera[IO]):
    @Call
    def status(self) -> Request[answers.CameraStatus]:
        return Request("GET", self._path)

    @Call
    def features(self, *, fresh: bool = False) -> Request[dict[str, answers.Feature]]:
        """From the service's cache, or with `fresh` from the camera."""
        return Request("GET", f"{self._path}/features", {"fresh": fresh}, pick=itemgetter("features"))

    @Call
    def feature(self, name: str, *, fresh: bool = False) -> Request[answers.Feature]:
        return Request("GET", f"{self._path}/features/{segment(name)}", {"fresh": fresh})

    @Call
    def get(self, name: str, *, fresh: bool = False) -> Request[Any]:
        """One feature's bare value."""
        return Request("GET", f"{self._path}/features/{segment(name)}", {"fresh": fresh}, pick=itemgetter("value"))

    @Call
    def set(
        self,
        values: Mapping[str, Value] | None = None,
        /,
        *,
        dry_run: bool = False,
        discard: bool = False,
        if_revision: int | None = None,
        **features: Value,
    ) -> Request[answers.Changed]:
        """One change, whole or not at all. The answer has the values as read back, and all that moved with them."""
        query, body = {"dry_run": dry_run, "discard": discard}, {**(values or {}), **features}
        return Request("PATCH", f"{self._path}/features", query, body, if_match=if_revision)

    @Call
    def set_feature(
        self, name: str, value: Value, *, dry_run: bool = False, discard: bool = False, if_revision: int | None = None
    ) -> Request[answers.Feature]:
        path, query = f"{self._path}/features/{segment(name)}", {"dry_run": dry_run, "discard": discard}
        return Request("PUT", path, query, {"value": value}, if_match=if_revision)

    @Call
    def settings_file(self, format: Literal["json", "pfs"] = "json") -> Request[bytes]:
        """Every writable setting, as a file's content."""
        return Request("GET", f"{self._path}/settings", {"format": format}, read=content)

    @Call
    def restore_settings(
        self,
        file: bytes | Mapping[str, Any],
        *,
        partial: bool = False,
        dry_run: bool = False,
        discard: bool = False,
        if_revision: int | None = None,
    ) -> Request[answers.Restored]:
        """From the content of a JSON or .pfs file, in any usual encoding. A look-up table in it can take minutes."""
        query = {"partial": partial, "dry_run": dry_run, "discard": discard}
        return Request(
            "PUT", f"{self._path}/settings", query, file, if_match=if_revision, patient=isinstance(file, bytes)
        )

    @Call
    def unassign_profile(self) -> Request[None]:
        return Request("DELETE", f"{self._path}/profile")

    @Call
    def registers(self, *, space: str = "") -> Request[answers.RegisterMap]:
        return Request("GET", f"{self._path}/registers", {"space": space})

    @Call
    def read_register(self, address: int | str, *, space: str = "") -> Request[int]:
        return Request("GET", f"{self._path}/registers/{segment(address)}", {"space": space}, pick=itemgetter("value"))

    @Call
    def write_register(self, address: int | str, value: int, *, space: str = "") -> Request[int | None]:
        """Unchecked. The answer is what was read back, or None where the register cannot be read."""
        path = f"{self._path}/registers/{segment(address)}"
        return Request("PUT", path, {"space": space}, {"value": value}, pick=itemgetter("value"))

    @Call
    def trace(self, *, background: bool = True) -> Request[answers.LinkTrace]:
        return Request("GET", f"{self._path}/trace", {"background": background})

    @Call
    def dismiss_warnings(self) -> Request[answers.CameraStatus]:
        """End the warnings about interrupted operations."""
        return Request("DELETE", f"{self._path}/warnings")

    @Call
    def release(self) -> Request[answers.CameraStatus]:
        """Close the link, so that another program can open the port."""
        return Request("POST", f"{self._path}/release")

    @Call
    def reclaim(self) -> Request[answers.Reclaimed]:
        return Request("POST", f"{self._path}/reclaim")

    @Call
    def simulator(self) -> Request[answers.SimulatorControls]:
        return Request("GET", f"{self._path}/simulator")

    @Call
    def change_simulator(
        self, /, *, if_version: str | None = None, **controls: object
    ) -> Request[answers.SimulatorControls]:
        """Change a simulated camera's surroundings, as in `change_simulator(lens_cap=True)`."""
        return Request("PATCH", f"{self._path}/simulator", body=controls, if_match=if_version)
