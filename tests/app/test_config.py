import sys

import pytest

from camlinkd.app.assembly import assemble_all
from camlinkd.app.config_file import MAX_BYTES, read_config
from camlinkd.errors import ConfigError

CLEAN = """# Linie 3, Prüfstation
[server]
port = 9000

[cameras.inlet]
link = "sim://BC160M"
model = "bc160m"
serial = 1000001
labels = { line = "3" }
"""


def load(tmp_path, content):
    path = tmp_path / "camlinkd.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    file = read_config(path)
    assemble_all(file)
    return file.config


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    config = load(tmp_path, CLEAN.replace("\n", line_end).encode(encoding))
    inlet = config.cameras["inlet"]
    assert (config.server.host, config.server.port) == ("127.0.0.1", 9000)
    assert (inlet.model, inlet.serial, inlet.labels) == ("BC160M", "1000001", {"line": "3"})


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ('protcol = "legacy"', "line 10: cameras.inlet.protcol: there is no such key. Did you mean protocol?"),
        ("baud = 19200", "baud can be 9600 or 115200 or 921600"),
        ("baud = true", "line 10: cameras.inlet.baud"),
        ("protocol = legacy", "line 10, column 12). Text needs quotes"),
        ('[cameras.b]\nlink = "\\\\.\\COM10"', "single quotes"),
        ("[cameras.b]\nlink = \u201cCOM3\u201d", "word processor"),
        ('[cameras.b]\nmodel = "BC040M"', "line 10: cameras.b.link: this key is missing"),
        ('[cameras.b]\nlink = "COM3"\nmodel = "BC999"', "line 12: cameras.b.model: the known models are BC040M"),
        ('[cameras.b]\nlink = "COM3"\nmodel = "CSCX30BC3"\nprotocol = "gencp"', "does not speak gencp"),
        ('[cameras.b]\nlink = "COM3"\n[cameras.c]\nlink = "COM3"', "line 13: cameras.c.link: b has this link already"),
        ('[cameras.b]\nlink = "telnet://x"', "line 11: cameras.b.link: The link 'telnet://x' is of an unknown kind"),
        ('[cameras.b]\nlink = "socket://x"', "needs a host and a port"),
        ('[cameras."a/b"]\nlink = "COM3"', "letters, digits, hyphens"),
        ('[cameras.inlet.grabber]\ntype = "raw"\nsource = "x"\nlayuot = "ports"', "no option 'layuot'"),
        ('[cameras.b]\nlink = "COM3"\ngrabber = { type = "sim" }', "only with a sim:// link"),
        ("[sever]\nport = 1", "Did you mean server?"),
        ("x = " + "[" * 5000, "nested too deeply"),
        ("a." * 100_000 + "a = 1", "nested too deeply"),
        ("x = " + ("{" + "a." * 20 + "a = ") * 100 + "1" + "}" * 100, "nested too deeply"),
        (" " * 500_000 + "\nbaud = true", "line 11: cameras.inlet.baud"),
        ('[cameras.inlet.grabber]\ntype = "raw"\nsource = "D:\\new\\frames.raw"', "single quotes"),
        ('link = "COM3"', "given twice"),
        ("[cameras.b]\nserial = 0100011", "begins with 0 needs quotes"),
        ("[cameras.inlet.grabber]\ntimeout = 0,5", "decimal point"),
        ("Line 3 cameras", "a comment that begins with #"),
        ("".join(f'[cameras.c{n}]\nlink = "COM{n}"\n' for n in range(1000)), "cameras: there can be 1000 at most"),
        ("#" * MAX_BYTES, "over 1 MiB"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_named_with_its_line(tmp_path, more, message):
    with pytest.raises(ConfigError) as error:
        load(tmp_path, CLEAN + more + "\n")
    assert message in error.value.detail


def test_no_break_spaces_and_numbers_in_quotes_are_understood(tmp_path):
    more = """baud = "9600"  # it's "slow
    [cameras.b]
    link = "COM3"
    grabber = { type = "raw", source = "frames.raw", partial_after = "2,5" }
    [modbus]
    writable = "true"
    """
    config = load(tmp_path, (CLEAN.replace("9000", '"9000"').replace('"3"', '"3 a"') + more).replace(" ", "\xa0"))
    assert (config.server.port, config.cameras["inlet"].baud, config.modbus.writable) == (9000, 9600, True)
    assert config.cameras["inlet"].labels == {"line": "3\xa0a"}


def test_only_a_western_code_page_is_read(tmp_path):
    western = load(tmp_path, CLEAN.replace('"3"', '"Süd"').encode("cp1252"))
    assert western.cameras["inlet"].labels == {"line": "Süd"}
    with pytest.raises(ConfigError, match=r"line 9: cameras.inlet.labels.line: .* Save the file as UTF-8"):
        load(tmp_path, CLEAN.replace('"3"', '"Линия"').encode("cp1251", "replace"))


@pytest.mark.parametrize("content", [b"", b"\0" * 100, b"\xef\xbb\xbf\r\n"], ids=["nothing", "zeros", "mark"])
def test_a_failed_save_is_not_taken_for_a_fleet_of_none(tmp_path, content):
    with pytest.raises(ConfigError, match="is empty"):
        load(tmp_path, content)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows makes up a home folder for any name")
def test_an_unknown_home_folder_is_named(tmp_path):
    (tmp_path / "c.toml").write_text('[server]\ndata_dir = "~camlinkd-data"')
    with pytest.raises(ConfigError, match=r"line 2: server\.data_dir"):
        _ = read_config(tmp_path / "c.toml").data_folder


def test_a_camera_without_an_id_is_shown_how_to_get_one(tmp_path):
    with pytest.raises(ConfigError, match=r"line 2: cameras\.link: .* as in \[cameras\.inlet\]"):
        load(tmp_path, '[cameras]\nlink = "COM3"')
