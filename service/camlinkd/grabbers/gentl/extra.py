"""The optional libraries, looked for without importing them."""

from importlib.util import find_spec

from camlinkd.errors import ConfigError

INSTALL = 'In a clone of camlinkd, run: pip install ".[gentl]"'


def require_extra() -> None:
    if missing := [name for name in ("harvesters", "genicam") if find_spec(name) is None]:
        raise ConfigError(f"GenTL needs the gentl extra (not installed: {', '.join(missing)}). {INSTALL}")
