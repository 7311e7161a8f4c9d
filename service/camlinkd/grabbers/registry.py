"""From a grabber's `type` in the configuration to its class."""

from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

from camlinkd.errors import ConfigError
from camlinkd.grabbers.base import Grabber

ENTRY_POINT_GROUP = "camlinkd.grabbers"

# Imported on first use, so that a grabber's libraries are needed only by those who choose it.
_BUILT_IN = {
    "gentl": "camlinkd.grabbers.gentl:GenTLGrabber",
    "raw": "camlinkd.grabbers.raw:RawGrabber",
}


def create_grabber(type_name: str, options: Mapping[str, object], folder: Path) -> Grabber:
    """A grabber that has checked its options and opened nothing yet. Relative paths start from `folder`."""
    return _load(type_name)(options, folder)


def _load(type_name: str) -> type[Grabber]:
    entries = {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
    entries |= {name: EntryPoint(name, target, ENTRY_POINT_GROUP) for name, target in _BUILT_IN.items()}
    known = f"The known types are: {', '.join(sorted(entries))}."
    entry = entries.get(type_name)
    if entry is None:
        raise ConfigError(f"There is no grabber of type '{type_name}'. {known}")
    try:
        loaded = entry.load()
    except Exception as error:  # another package's import can raise anything
        raise ConfigError(
            f"The grabber '{type_name}' ({entry.value}) failed to import: {type(error).__name__}: {error}. "
            f"Repair or reinstall its package. {known}"
        ) from error
    if not (isinstance(loaded, type) and issubclass(loaded, Grabber)):
        raise ConfigError(f"The grabber '{type_name}' ({entry.value}) is not a subclass of Grabber. {known}")
    return loaded
