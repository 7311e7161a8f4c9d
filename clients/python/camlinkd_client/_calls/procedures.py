"""A camera's user sets, flat-field correction, tables and backups."""

from collections.abc import Mapping
from operator import itemgetter
from typing import Any, Literal

from camlinkd_client import answers
from camlinkd_client._binding import IO, Call
from camlinkd_client._calls.base import OneCamera
from camlinkd_client._endpoint import segment
from camlinkd_client._jobs import JobCall
from camlinkd_client._request import Progress, Request, content, given

Table = Literal["lut", "defect-pixels", "sequencer", "user-data", "ffc"]
Edit = int | Mapping[int, int] | None


class ProcedureCalls(OneCamera[IO]):
    """With `if_version`, one of `status()["versions"]`, a write raises `StaleRevision` unless that is still current."""

    @Call
    def user_sets(self) -> Request[list[answers.UserSet]]:
        return Request("GET", f"{self._path}/user-sets", pick=itemgetter("sets"))

    @JobCall
    def save_user_set(
        self,
        number: int,
        *,
        startup: bool = False,
        start_with: int | None = None,
        if_version: str | None = None,
        progress: Progress = None,
    ) -> Request[answers.Done]:
        """Write the present settings to the camera's flash. `start_with=0` makes it start with the factory's set."""
        path = f"{self._path}/user-sets/{segment(number)}/save"
        return Request(
            "POST", path, {"startup": startup, "start_with": start_with}, if_match=if_version, progress=progress
        )

    @JobCall
    def load_user_set(
        self, number: int, *, discard: bool = False, if_version: str | None = None, progress: Progress = None
    ) -> Request[answers.Done]:
        path = f"{self._path}/user-sets/{segment(number)}/load"
        return Request("POST", path, {"discard": discard}, if_match=if_version, progress=progress)

    @JobCall
    def erase_user_set(
        self, number: int, *, if_version: str | None = None, progress: Progress = None
    ) -> Request[answers.Done]:
        return Request("DELETE", f"{self._path}/user-sets/{segment(number)}", if_match=if_version, progress=progress)

    @Call
    def ffc(self) -> Request[answers.FlatFieldState]:
        return Request("GET", f"{self._path}/ffc")

    @JobCall
    def calibrate_dark(
        self, *, target: int | None = None, look: bool = True, if_version: str | None = None, progress: Progress = None
    ) -> Request[answers.Calibration]:
        """With the lens covered."""
        body = given({"target": target, "look": look})
        return Request("POST", f"{self._path}/ffc/calibrate/dark", body=body, if_match=if_version, progress=progress)

    @JobCall
    def calibrate_flat(
        self,
        *,
        target: int | None = None,
        margin: int | None = None,
        look: bool = True,
        if_version: str | None = None,
        progress: Progress = None,
    ) -> Request[answers.Calibration]:
        """With an even white target in view."""
        body = given({"target": target, "margin": margin, "look": look})
        return Request("POST", f"{self._path}/ffc/calibrate/flat", body=body, if_match=if_version, progress=progress)

    @Call
    def ffc_banks(self) -> Request[list[answers.Bank]]:
        return Request("GET", f"{self._path}/ffc/banks", pick=itemgetter("banks"))

    @JobCall
    def save_ffc(
        self, bank: str | int, *, if_version: str | None = None, progress: Progress = None
    ) -> Request[answers.Done]:
        return Request("POST", f"{self._path}/ffc/banks/{segment(bank)}/save", if_match=if_version, progress=progress)

    @JobCall
    def load_ffc(
        self, bank: str | int, *, discard: bool = False, if_version: str | None = None, progress: Progress = None
    ) -> Request[answers.Done]:
        return Request(
            "POST",
            f"{self._path}/ffc/banks/{segment(bank)}/load",
            {"discard": discard},
            if_match=if_version,
            progress=progress,
        )

    @JobCall
    def edit_ffc(
        self, *, gain: Edit = None, offset: Edit = None, if_version: str | None = None, progress: Progress = None
    ) -> Request[answers.TableWritten]:
        """One value for all pixels, or values by pixel."""
        body = {
            part: {str(pixel): value for pixel, value in edit.items()} if isinstance(edit, Mapping) else edit
            for part, edit in given({"gain": gain, "offset": offset}).items()
        }
        return Request("PATCH", self._table("ffc"), body=body, if_match=if_version, progress=progress)

    @JobCall
    def clear_ffc(self, *, if_version: str | None = None, progress: Progress = None) -> Request[answers.Done]:
        return Request("DELETE", self._table("ffc"), if_match=if_version, progress=progress)

    @JobCall
    def read_table(self, table: Table, *, progress: Progress = None) -> Request[dict[str, Any]]:
        """In the table's own JSON, such as `{"values": [...]}` for the LUT."""
        return Request("GET", self._table(table), progress=progress)

    @Call
    def table_csv(self, table: Table) -> Request[bytes]:
        return Request("GET", self._table(table), {"format": "csv"}, read=content, patient=True)

    @JobCall
    def write_table(
        self, table: Table, data: bytes | Mapping[str, Any], *, if_version: str | None = None, progress: Progress = None
    ) -> Request[answers.TableWritten]:
        """What `read_table` returns, where arrays may stand for lists, or the content of a CSV or JSON file."""
        return Request("PUT", self._table(table), body=data, if_match=if_version, progress=progress)

    @JobCall
    def backup(self, *, progress: Progress = None) -> Request[answers.BackupMade]:
        """Read the settings and the tables, and keep them in the service."""
        return Request("POST", f"{self._path}/backups", progress=progress)

    @JobCall
    def restore(
        self, backup: int | bytes | Mapping[str, Any], *, discard: bool = False, progress: Progress = None
    ) -> Request[answers.TableWritten]:
        """From a stored backup's number, or from a backup file's content."""
        number, body = (backup, None) if isinstance(backup, int) else (None, backup)
        query = {"backup": number, "discard": discard}
        return Request("POST", f"{self._path}/restore", query, body, progress=progress)

    def _table(self, table: Table) -> str:
        return f"{self._path}/ffc/table" if table == "ffc" else f"{self._path}/{segment(table)}"
