"""Values that were meant for many cameras, or for another, held against this one."""

from collections.abc import Mapping

from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.model.feature import Feature, Value
from camlinkd.cameras.settings import Settings
from camlinkd.errors import InvalidRequest
from camlinkd.formats.quoted_values import as_boolean, as_number


def settings_of(settings: Settings) -> dict[str, Value]:
    """Every writable setting that has a value which can be written back. The camera's identity is no setting."""
    values = (
        (f, settings.value(f.name)) for f in settings.model.features if f.writable and f.setting and not f.identity
    )
    return {f.name: value for f, value in values if value is not None and (not f.choices or value in f.choices)}


def from_file(feature: Feature, value: object) -> object:
    """A file's value, which may be a number in quotes. Other text stays, for the feature to say what it takes."""
    if not isinstance(value, str) or feature.kind in ("enumeration", "string"):
        return value
    return as_boolean(value) if feature.kind == "boolean" else as_number(value, whole=feature.kind == "integer")


def without_identity(model: Model, values: Mapping[str, object]) -> dict[str, object]:
    """The values of a file or a profile. Earlier releases and other tools put a camera's identity among them."""
    return {name: value for name, value in values.items() if not ((f := model.by_name.get(name)) and f.identity)}


def split_lacking(settings: Settings, values: Mapping[str, object]) -> tuple[dict[str, object], list[str]]:
    """What can be asked of this camera, and what it lacks. A read-only value that is right already is neither."""
    usable, lacking = {}, []
    for name, value in values.items():
        feature = settings.model.by_name.get(name)
        if feature and feature.writable and feature.registers:
            usable[name] = value
        elif not feature or not (value == "" if feature.writable else feature.means(value, settings.value(name))):
            lacking.append(name)
    return usable, lacking


def leave_out_refused(settings: Settings, values: Mapping[str, object]) -> tuple[dict[str, object], dict[str, str]]:
    """As much as makes one legal change, and why the rest does not. Of two that conflict, the later one goes."""
    kept, reasons = dict(values), {}
    while error := _refusal(settings, kept):
        name = str(error.extra.get("feature"))
        if name not in kept:
            name = next((each for each in reversed(kept) if _matters(settings, kept, each, error)), list(kept)[-1])
        reasons[name] = error.detail
        del kept[name]
    return kept, reasons


def as_rounded(settings: Settings, values: Mapping[str, object]) -> dict[str, object]:
    """Each value as this camera would hold it. One that it cannot take at present stays as it was given."""
    kept, _ = leave_out_refused(settings, values)
    target = settings.plan(kept)
    return {name: target.value(name) if name in kept else value for name, value in values.items()}


def _refusal(settings: Settings, values: Mapping[str, object]) -> InvalidRequest | None:
    try:
        settings.plan(values)
    except InvalidRequest as error:
        return error
    return None


def _matters(settings: Settings, values: Mapping[str, object], name: str, error: InvalidRequest) -> bool:
    without = _refusal(settings, {other: value for other, value in values.items() if other != name})
    return without is None or without.detail != error.detail
