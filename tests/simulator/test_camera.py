import pytest
from pydantic import ValidationError

from camlinkd.errors import ConfigError
from camlinkd.simulator import MODELS, ControlsChange, Refusal, create_camera


@pytest.mark.parametrize("model", MODELS)
def test_every_model_is_made_without_a_loop_in_any_letter_case(model):
    camera = create_camera(model.lower())
    assert (camera.model, camera.serial) == (model, "0" if model.startswith("FS") else "1000001")


def test_an_unknown_model_is_told_the_choices():
    with pytest.raises(ConfigError, match="FS-B16KU35CLU"):
        create_camera("BC999")


@pytest.mark.parametrize(("model", "serial"), [("BC040M", "x" * 17), ("CSCX30BC3", "é"), ("FS-B2KU7CLU", "256")])
def test_a_serial_that_the_camera_cannot_hold_is_refused(model, serial):
    with pytest.raises(ConfigError):
        create_camera(model, serial=serial)


def test_serials_are_where_the_manuals_put_them():
    bc = create_camera("BC040M", serial="42")
    assert bc.peek_text(0x144) == bc.peek_text(0x30, "legacy") == "42"
    assert create_camera("FS-B2KU7CLU", serial="42").peek(0xA7, "eeprom") == 42


def test_a_poke_skips_the_ac_rule_and_the_log_but_not_the_range():
    camera = create_camera("BC040M")
    camera.poke(0x202098, 64)
    camera.poke(0x20405C, -256)
    assert (camera.peek(0x202098), camera.peek(0x20405C), list(camera.writes)) == (64, 0xFFFFFF00, [])
    with pytest.raises(Refusal):
        camera.poke(0x202098, 66)


def test_changes_are_merged_field_by_field():
    camera = create_camera("BC040M")
    camera.adjust(ControlsChange.model_validate({"light": 2, "faults": {"lost_replies": 3}}))
    camera.adjust(ControlsChange.model_validate({"lens_cap": True, "faults": {"babble": True}}))
    camera.controls().faults.lost_replies = 0
    controls = camera.controls()
    assert (controls.light, controls.lens_cap, controls.faults.lost_replies, controls.faults.babble) == (
        2,
        True,
        3,
        True,
    )


@pytest.mark.parametrize(
    "change",
    [{"light": True}, {"light": "1"}, {"light": float("nan")}, {"light": 17}, {"lamp": 1}, {"faults": {"after": 1.5}}],
)
def test_bad_controls_are_refused(change):
    with pytest.raises(ValidationError):
        ControlsChange.model_validate(change)


def test_the_schema_of_a_change_promises_no_default():
    schema = ControlsChange.model_json_schema()
    fields = [*schema["properties"].values(), *schema["$defs"]["FaultsChange"]["properties"].values()]
    assert all("default" not in field and field["description"] for field in fields)
