"""The families of cameras that the service can drive."""

from camlinkd.cameras.control.family import Family
from camlinkd.cameras.families.bc import backend as bc
from camlinkd.cameras.families.csc import backend as csc
from camlinkd.cameras.families.fs import backend as fs
from camlinkd.cameras.model.definition import Model

FAMILIES = [bc.FAMILY, csc.FAMILY, fs.FAMILY]
"""A new family is added here. The probe tries their protocols in this order."""

MODEL_NAMES = tuple(name for family in FAMILIES for name in family.names)


def look_up(name: str | None, protocol: str | None = None) -> tuple[Family, Model] | None:
    """A model as it is over this protocol, or over its family's preferred one."""
    for family in FAMILIES if name else ():
        spoken = [each.name for each in family.protocols if protocol in (None, each.name)]
        if spoken and (model := family.model(name or "", spoken[0])):
            return family, model
    return None


def all_models() -> list[Model]:
    return [found[1] for name in MODEL_NAMES if (found := look_up(name))]
