"""The models that have a driver."""

from dataclasses import dataclass

from camlinkd.cameras.bc import sensors as bc_sensors
from camlinkd.cameras.bc.driver import BCDriver
from camlinkd.cameras.bc.inspection import inspect_bc
from camlinkd.cameras.bc.models import bc_model
from camlinkd.cameras.csc.core import generic_model
from camlinkd.cameras.csc.cscx30bc3 import CSCX30BC3
from camlinkd.cameras.csc.driver import CSCXDriver
from camlinkd.cameras.csc.inspection import inspect_csc
from camlinkd.cameras.driver import Driver
from camlinkd.cameras.fs import sensors as fs_sensors
from camlinkd.cameras.fs.driver import FSDriver
from camlinkd.cameras.fs.inspection import inspect_fs
from camlinkd.cameras.fs.models import fs_model
from camlinkd.cameras.inspection import Inspection
from camlinkd.cameras.model import Model

MODEL_NAMES = (*bc_sensors.SENSORS, CSCX30BC3.name, *fs_sensors.SENSORS)


@dataclass(frozen=True)
class Listing:
    model: Model
    driver: type[Driver]
    protocols: tuple[str, ...]
    """The preferred one first."""
    inspection: Inspection


def look_up(name: str, protocol: str = "gencp") -> Listing | None:
    if name in bc_sensors.SENSORS:
        return Listing(bc_model(name, protocol), BCDriver, ("gencp", "legacy"), inspect_bc)
    if name in fs_sensors.SENSORS:
        return Listing(fs_model(name), FSDriver, ("sentech",), inspect_fs)
    if name == CSCX30BC3.name:
        return Listing(CSCX30BC3, CSCXDriver, ("legacy",), inspect_csc)
    if name.startswith("CSC"):
        return Listing(generic_model(name), Driver, ("legacy",), inspect_csc)
    return None


def name_of_sentech_type(code: int) -> str:
    names = (name for name, sensor in fs_sensors.SENSORS.items() if sensor.type_code == code)
    return next(names, f"Sentech camera of type 0x{code:02X}")


def all_models() -> list[Model]:
    return [listing.model for name in MODEL_NAMES if (listing := look_up(name))]
