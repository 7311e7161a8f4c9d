"""The role that each route needs. A route that is not named here needs a viewer to read, and an admin otherwise."""

from collections.abc import Collection

from camlinkd.store.tokens import Role

_VIEWER = {"log_in", "log_out"}
_OPERATOR = {
    "set_feature",
    "change_features",
    "restore_settings",
    "start_acquisition",
    "stop_acquisition",
    "trigger",
    "trigger_fleet",
    "check_frames",
    "dismiss_warnings",
    "load_user_set",
    "load_ffc",
    "calibrate_dark",
    "calibrate_flat",
    "edit_ffc_table",
    "clear_ffc_table",
    "write_lut",
    "write_defect_pixels",
    "write_sequencer",
    "write_ffc",
    "apply",
    "unassign_profile",
    "cancel_job",
    "change_simulator",
    # Reading a table takes the camera from everyone else for a while.
    "read_lut",
    "read_defect_pixels",
    "read_sequencer",
    "read_user_data",
    "read_ffc",
    "create_backup",
}


def role_for(route_name: str, methods: Collection[str]) -> Role:
    if route_name in _OPERATOR:
        return "operator"
    return "viewer" if route_name in _VIEWER or set(methods) == {"GET"} else "admin"


def is_public(path: str) -> bool:
    """All else needs a token, once there is one."""
    return path in ("/healthz", "/readyz", "/") or path.startswith(("/panel/", "/web/"))
