"""What is stored about a camera is read by later versions, so its keys stay as they are."""

import json

from camlinkd.cameras.stored_state import StoredState

CORE = {
    "identity": ["BC040M", "1234567"],
    "kept": {"65536": 512},
    "owed": {"2109500": 8},
    "set_aside": {"TestPattern": "Off"},
    "intent": {
        "action": "lut_write",
        "who": "ann",
        "subjects": ["lut"],
        "doubt": "Write it again.",
        "is_job": True,
        "has_written": True,
        "before": {"118": 0},
        "target": {"118": 6},
    },
    "doubts": [{"text": "Save it again.", "subjects": ["user set 1"]}],
}


def test_overrides_warnings_and_the_intent_are_read_and_written_under_their_stored_keys():
    stored = StoredState({"core": json.dumps(CORE)})
    assert stored.identity == ("BC040M", "1234567")
    assert (stored.overridden_registers, stored.overridden_features) == ({2109500: 8}, {"TestPattern": "Off"})
    assert (stored.intent.warning, stored.warnings[0].text) == ("Write it again.", "Save it again.")

    stored.kept[65536] = 256
    assert json.loads(stored.changes()["core"]) == CORE | {"kept": {"65536": 256}}
