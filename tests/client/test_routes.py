import json
import re
import typing
from pathlib import Path

import httpx
import numpy as np
import pytest

import camlinkd_client
from camlinkd import errors
from camlinkd_client import CamlinkError, Client, answers
from tests.client.background import SMALL, serving
from tests.support.rig import sim

OPENAPI = json.loads((Path(__file__).parents[2] / "openapi/openapi.json").read_text(encoding="utf-8"))


def tour_features(camera):
    assert camera.set(SMALL, Gain=np.float32(6))["values"]["Gain"] == camera.get("Gain", fresh=True) == 6
    assert (
        camera.set_feature("Gain", 3)["value"] == camera.features()["Gain"]["value"] == camera.feature("Gain")["value"]
    )
    assert camera.restore_settings(camera.settings_file("pfs"))["left_out"] == []
    assert camera.registers()["registers"]
    assert camera.write_register(0x20407C, 20) == camera.read_register("0x20407C") == 20
    assert camera.trace()["exchanges"]
    assert camera.change_simulator(light=0.5)["light"] == camera.simulator()["light"] == 0.5
    assert camera.dismiss_warnings()["warnings"] == []
    assert camera.release()["state"] == "released"
    assert camera.reclaim()["camera"]["state"] == camera.status()["state"] == "online"


def tour_pictures(fleet, camera):
    assert camera.stop_acquisition()["stream"]["state"] == "stopped"
    camera.start_acquisition()
    assert camera.snapshot(fresh=True).pixels.shape == (256, 256)
    for image_format, start in (("png", b"\x89PNG"), ("tiff", b"II"), ("jpg", b"\xff\xd8")):
        assert camera.snapshot_file(image_format).startswith(start)
    assert camera.check_frames()["verdict"] == "correct"
    camera.set(TriggerMode="On", TriggerSource="Software")
    assert camera.capture().seq + 1 == camera.capture().seq
    assert camera.capture_file("png").startswith(b"\x89PNG")
    assert fleet.trigger(ids=["cam"], format="png")["cameras"]["cam"]["image"]
    assert camera.trigger()["source"] == "Software"


def tour_memory(fleet, camera):
    camera.save_user_set(1)
    assert camera.user_sets()[1]["contents"] == "saved"
    camera.load_user_set(1)
    for table, data in {
        "lut": {"values": list(range(4096))},
        "defect-pixels": {"pixels": [[1, 2]]},
        "sequencer": {"sets": [1]},
        "user-data": {"hex": "ab" * 64},
    }.items():
        camera.write_table(table, data)
        assert camera.read_table(table) == data
    assert camera.table_csv("defect-pixels") == b"x,y\r\n1,2\r\n"
    number = camera.backup()["backup"]["id"]
    assert fleet.backups("cam")[0]["id"] == number
    assert camera.restore(number)["verified"]
    assert json.loads(fleet.backup_file(number))["model"] == "BC040M"
    fleet.delete_backup(number)
    job = camera.erase_user_set.start(1)
    assert fleet.job(job.id).wait() == job.wait()
    assert job.cancel()["state"] == fleet.jobs()[-1]["state"] == "succeeded"


def tour_flat_field(camera):
    camera.set(Height=16, AcquisitionLineRate=1000)
    camera.change_simulator(lens_cap=True)
    assert camera.calibrate_dark()["ok"]
    camera.change_simulator(lens_cap=False, scene="white")
    assert camera.calibrate_flat(look=False)["step"] == "flat"
    assert camera.ffc()["unsaved"]
    camera.save_ffc(0)
    camera.edit_ffc(gain={np.int64(7): 3100})
    table = camera.read_table("ffc")
    assert table["gain"][7] == 3100
    camera.write_table("ffc", {name: np.array(column) for name, column in table.items()})
    camera.clear_ffc()
    camera.load_ffc(camera.ffc_banks()[0]["name"], discard=True)


def tour_fleet(fleet):
    fleet.save_profile("day", fleet.capture_profile("day", "cam", features=["Gain"]), if_version=1)
    assert fleet.profiles() == [fleet.profile("day")] == fleet.profile_versions("day")[:1]
    assert fleet.apply("day", model="BC040M")["ok"]
    assert fleet.drift()["cameras"] == {}
    fleet["cam"].unassign_profile()
    assert fleet.delete_profile("day") == []
    assert len(fleet.audit(limit=2, camera="cam")["entries"]) == 2
    assert b"Gain" in fleet.audit_csv(subject="Gain")
    assert [camera["id"] for camera in fleet.cameras()] == ["cam", "web"]
    assert fleet.cluster()["nodes"] == []
    with pytest.raises(camlinkd_client.NotFound, match="no node"):
        fleet.forget_node("line3-pc")
    assert fleet.session()["open"]
    assert fleet.log_in() is None
    assert "Max-Age=0" in fleet.log_out()
    assert fleet.health() == fleet.ready()
    assert "camlinkd_" in fleet.metrics()
    # This service's configuration was never a file.
    with pytest.raises(camlinkd_client.InvalidRequest, match=r"camlinkd\.toml"):
        fleet.reload_config()


def test_every_route_of_the_api_is_reached(tmp_path, monkeypatch):
    asked, send = set(), httpx.Client.send

    def note(client, request):
        asked.add(f"{request.method} {request.url.path}")
        return send(client, request)

    monkeypatch.setattr(httpx.Client, "send", note)
    with serving(tmp_path, cam=sim("BC040M"), web=sim("FS-B2KU7CLU")) as url, Client(url) as fleet:
        tour_flat_field(fleet["web"])
        fleet["web"].stop_acquisition()
        tour_features(fleet["cam"])
        tour_pictures(fleet, fleet["cam"])
        tour_memory(fleet, fleet["cam"])
        tour_fleet(fleet)
    routes = [f"{method.upper()} {path}" for path, methods in OPENAPI["paths"].items() for method in methods]
    # Motion JPEG is for widgets that can run no code. `frames(format="jpeg")` gives a program the same pictures.
    routes.remove("GET /v1/cameras/{id}/stream.mjpg")
    patterns = {route: re.compile(re.sub(r"\{\w+\}", "[^/]+", route)) for route in routes}
    assert [route for route, pattern in patterns.items() if not any(map(pattern.fullmatch, asked))] == []


def test_the_answers_have_the_fields_of_the_api():
    shapes = {name: set(shape.__annotations__) for name, shape in vars(answers).items() if typing.is_typeddict(shape)}
    schemas = OPENAPI["components"]["schemas"]
    assert shapes == {name: set(schemas[name]["properties"]) for name in shapes}


def test_every_code_of_the_service_has_its_exception():
    codes = {kind.code for kind in vars(errors).values() if isinstance(kind, type) and issubclass(kind, Exception)}
    for code in codes:
        kind = type(CamlinkError.from_problem({"code": code, "detail": "Why."}))
        assert kind.code == code
        assert kind.__name__ in camlinkd_client.__all__
    assert CamlinkError.from_problem({"code": "newer", "detail": "Why."}).code == "newer"
