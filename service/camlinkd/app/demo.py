"""The simulated fleet of `camlinkd demo`."""

from camlinkd.app.config import CameraConfig, Config, ServerConfig
from camlinkd.app.config_file import ConfigFile

_CAMERAS = {
    "inlet": CameraConfig(link="sim://BC160M?serial=1000001", labels={"line": "1"}),
    "outlet": CameraConfig(link="sim://BC040M?serial=1000002", labels={"line": "1"}),
    "label": CameraConfig(link="sim://CSCX30BC3?serial=0100011", model="CSCX30BC3", labels={"line": "2"}),
    "web": CameraConfig(link="sim://FS-B2KU7CLU?serial=1", model="FS-B2KU7CLU", labels={"line": "2"}),
}


def demo_config(port: int, data_dir: str) -> ConfigFile:
    return ConfigFile(Config(server=ServerConfig(port=port, data_dir=data_dir), cameras=_CAMERAS))
