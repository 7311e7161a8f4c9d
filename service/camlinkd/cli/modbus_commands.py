"""The Modbus tag list."""

import sys

import typer

from camlinkd.cli.service_commands import ConfigPath

commands = typer.Typer()


@commands.command("modbus-tags")
def modbus_tags(config: ConfigPath) -> None:
    """Print every camera's Modbus tags as CSV, for an HMI's import."""
    from camlinkd.app.config_file import read_config
    from camlinkd.hmi.modbus.config import ModbusConfig
    from camlinkd.hmi.modbus.tags import tag_list

    file = read_config(config)
    units = {name: entry.modbus_unit for name, entry in file.config.cameras.items() if entry.modbus_unit}
    if not units:
        raise file.error(
            ("cameras",), "no camera has a modbus_unit, so there are no tags. Give each one from 1 to 247."
        )
    sys.stdout.buffer.write(tag_list(units, (file.config.modbus or ModbusConfig()).word_order).encode())
