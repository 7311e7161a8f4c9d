"""Descriptions that the wheel's producer never gives, in a process of their own like all that loads a producer."""

import subprocess
import sys

from tests.grabbers.gentl.viky import VIKY

SCRIPT = """
import os, pathlib, sys, types
from genicam import gentl
from camlinkd.grabbers.gentl.child.node_maps import node_map, optional_node_map

library = gentl.GenTLProducer.create_producer()
library.open(sys.argv[1])
system = library.create_system()
system.open()
name, address, size = system.port.url_info_list[0].url.partition("?")[0].split(";")
file = pathlib.Path(sys.argv[2], "Program Files", "system" + name[-4:])
file.parent.mkdir()
file.write_bytes(system.port.read(int(address, 16), int(size, 16))[1])


def described_at(*urls):
    gentl.Port.url_info_list = [types.SimpleNamespace(url=url) for url in urls]
    return system.port


assert node_map(described_at(file.as_uri() + "?SchemaVersion=1.1.0")).get_node("InterfaceSelector")
assert file.exists()
assert node_map(described_at()) is None
assert optional_node_map(described_at(file.with_name("missing.xml").as_uri())) is None
os._exit(0)
"""


def test_a_description_may_be_in_a_folder_with_a_space_or_be_missing(tmp_path):
    subprocess.run([sys.executable, "-c", SCRIPT, VIKY, tmp_path], check=True)
