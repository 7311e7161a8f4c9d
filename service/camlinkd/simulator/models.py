"""The models that can be simulated."""

from camlinkd.errors import ConfigError
from camlinkd.simulator.bc.device import BcDevice
from camlinkd.simulator.bc.registers import BC_MODELS, BcModel
from camlinkd.simulator.bench import Bench
from camlinkd.simulator.camera import SimulatedCamera
from camlinkd.simulator.csc.device import CscDevice
from camlinkd.simulator.csc.registers import CSC_MODELS, CscModel
from camlinkd.simulator.device import Device
from camlinkd.simulator.fs.device import FsDevice
from camlinkd.simulator.fs.registers import FS_MODELS, FsModel

_ALL: tuple[BcModel | CscModel | FsModel, ...] = (*BC_MODELS, *CSC_MODELS, *FS_MODELS)
_BY_NAME = {model.name: model for model in _ALL}
MODELS = tuple(_BY_NAME)


def create_camera(model: str, *, serial: str | None = None, wire_time: bool = True, seed: int = 0) -> SimulatedCamera:
    """A camera at its factory settings. Without `wire_time`, neither the wire nor the flash takes any time."""
    bench = Bench(wire_time=wire_time, seed=seed)
    device: Device
    match _BY_NAME.get(model.upper()):
        case BcModel() as bc:
            device = BcDevice(bc, _teli_serial(serial), bench)
        case CscModel() as csc:
            device = CscDevice(csc, _teli_serial(serial), bench)
        case FsModel() as fs:
            device = FsDevice(fs, _user_id(serial), bench)
        case _:
            raise ConfigError(f"There is no simulator of {model!r}. Choose one of {', '.join(MODELS)}.")
    return SimulatedCamera(model.upper(), device)


def _teli_serial(serial: str | None) -> str:
    if serial is None:
        return "1000001"
    if not (0 < len(serial) <= 16 and serial.isascii() and serial.isprintable()):
        raise ConfigError(f"A Teli camera's serial number is 1 to 16 ASCII characters, not {serial!r}.")
    return serial


def _user_id(serial: str | None) -> int:
    if serial is None:
        return 0
    if not (len(serial) <= 3 and serial.isdecimal() and int(serial) <= 255):
        raise ConfigError(f"An FS camera has a user id from 0 to 255 in place of a serial number, not {serial!r}.")
    return int(serial)
