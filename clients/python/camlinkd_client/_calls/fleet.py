"""Many cameras at once: profiles, applying them, drift and triggers."""

# ruff: noqa: A002 - `format` is the API's name

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any, Unpack

from camlinkd_client import answers
from camlinkd_client._binding import IO, Bound, Call
from camlinkd_client._calls.pictures import ImageFormat, Pulses
from camlinkd_client._endpoint import segment
from camlinkd_client._jobs import JobCall
from camlinkd_client._request import Progress, Request, given


class FleetCalls(Bound[IO]):
    @Call
    def cameras(self) -> Request[list[answers.CameraStatus]]:
        return Request("GET", "/v1/cameras", pick=itemgetter("cameras"))

    @Call
    def profiles(self) -> Request[list[answers.Profile]]:
        return Request("GET", "/v1/profiles", pick=itemgetter("profiles"))

    @Call
    def profile(self, name: str, *, version: int | None = None) -> Request[answers.Profile]:
        return Request("GET", f"/v1/profiles/{segment(name)}", {"version": version})

    @Call
    def profile_versions(self, name: str) -> Request[list[answers.Profile]]:
        return Request("GET", f"/v1/profiles/{segment(name)}/versions", pick=itemgetter("profiles"))

    @Call
    def save_profile(
        self, name: str, profile: Mapping[str, Any], *, if_version: int | None = None
    ) -> Request[answers.Profile]:
        """`{"features": {...}}`, or all that `profile` returned. It writes to no camera.

        `if_version=0` only creates: it raises `StaleRevision` if the profile exists.
        """
        return Request("PUT", f"/v1/profiles/{segment(name)}", body=profile, if_match=if_version)

    @Call
    def capture_profile(
        self, name: str, camera: str, *, features: Sequence[str] | None = None, if_version: int | None = None
    ) -> Request[answers.Profile]:
        """Save a camera's present settings as the profile's next version."""
        body = {"camera": camera, "features": features}
        return Request("POST", f"/v1/profiles/{segment(name)}/capture", body=body, if_match=if_version)

    @Call
    def delete_profile(self, name: str) -> Request[list[str]]:
        """The answer lists the cameras that it was assigned to."""
        return Request("DELETE", f"/v1/profiles/{segment(name)}", pick=itemgetter("unassigned"))

    @JobCall
    def apply(
        self,
        what: str | Mapping[str, answers.Value],
        *,
        ids: Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
        model: str | None = None,
        version: int | None = None,
        dry_run: bool = False,
        atomic: bool = False,
        partial: bool = False,
        discard: bool = False,
        save_to_set: int | None = None,
        progress: Progress = None,
    ) -> Request[answers.Applied]:
        """A profile's name, or values, to the cameras that fit all that is given. Each has its outcome: see `ok`.

        With the `version` of a dry run's answer, it raises `StaleRevision` if the profile has been edited since.
        """
        body = {
            "profile" if isinstance(what, str) else "features": what,
            "select": given({"ids": ids, "labels": labels, "model": model}),
            "dry_run": dry_run,
            "atomic": atomic,
            "partial": partial,
            "discard": discard,
            "save_to_set": save_to_set,
            **given({"version": version}),
        }
        return Request("POST", "/v1/fleet/apply", body=body, progress=progress)

    @Call
    def drift(self) -> Request[answers.DriftReport]:
        return Request("GET", "/v1/fleet/drift")

    @Call
    def trigger(
        self,
        *,
        ids: Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
        model: str | None = None,
        format: ImageFormat | None = None,
        **pulses: Unpack[Pulses],
    ) -> Request[answers.FleetFired]:
        """Fire the cameras that fit all that is given. With `format`, each one's `image` is in base64."""
        body = {"select": given({"ids": ids, "labels": labels, "model": model})}
        return Request("POST", "/v1/fleet/trigger", {"format": format, **pulses}, body, awaits_frame=True)
