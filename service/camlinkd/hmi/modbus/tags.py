"""The map: one for every family. Addresses and codes are released, so new ones are only ever added at the end."""

import csv
import io
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

Table = Literal["input", "holding", "discrete", "coil"]

STATES = ("connecting", "online", "offline", "mismatch", "waiting_for_sync", "released")
STREAM_STATES = ("no grabber", "streaming", "waiting_for_trigger", "stopped", "no_frames", "failed")
ERRORS = (
    "none",
    "invalid_value",
    "conflicting_features",
    "unknown_feature",
    "read_only",
    "invalid_request",
    "not_found",
    "unsupported",
    "wrong_state",
    "busy",
    "unsaved_data",
    "camera_offline",
    "camera_timeout",
    "camera_refused",
    "too_many",
    "storage_failed",
    "internal_error",
)

_PACKING = {"bit": ">H", "uint16": ">H", "uint32": ">I", "float32": ">f"}
_REFERENCES = {"coil": 1, "discrete": 10_001, "input": 30_001, "holding": 40_001}


@dataclass(frozen=True)
class Tag:
    table: Table
    address: int
    name: str
    type: Literal["bit", "uint16", "uint32", "float32"]
    meaning: str

    @property
    def size(self) -> int:
        return struct.calcsize(_PACKING[self.type]) // 2

    def to_words(self, value: float, *, low_first: bool) -> list[int]:
        """Counters wrap."""
        packed = struct.pack(
            _PACKING[self.type], value if self.type == "float32" else int(value) % (1 << 16 * self.size)
        )
        return list(struct.unpack(f">{self.size}H", packed))[:: -1 if low_first else 1]

    def from_words(self, words: list[int], *, low_first: bool) -> float:
        value: float = struct.unpack(
            _PACKING[self.type], struct.pack(f">{self.size}H", *words[:: -1 if low_first else 1])
        )[0]
        # The shortest decimal that a PLC's programmer could have meant: 0.1, not 0.10000000149.
        return float(f"{value:.7g}") if self.type == "float32" else value


def _numbered(names: tuple[str, ...]) -> str:
    return ", ".join(f"{number} {name}" for number, name in enumerate(names))


TAGS = (
    Tag("input", 0, "State", "uint16", _numbered(STATES)),
    Tag("input", 1, "Heartbeat", "uint16", "Rises ten times a second."),
    Tag("input", 2, "Frames", "uint32", "Frames from the grabber."),
    Tag("input", 4, "FramesLost", "uint32", "Frames that the grabber missed."),
    Tag("input", 6, "FrameRate", "float32", "Measured, in Hz."),
    Tag("input", 8, "Brightness", "uint16", "The newest frame's mean, in thousandths of full scale. 0 without frames."),
    Tag("input", 9, "Drift", "uint16", "How many features differ from the assigned profile."),
    Tag("input", 10, "LastError", "uint16", "Of the last write, trigger or recipe that failed, until Clear."),
    Tag("input", 11, "StreamState", "uint16", _numbered(STREAM_STATES)),
    Tag("input", 12, "TriggerCount", "uint32", "Handshakes that were done."),
    Tag("input", 14, "RecipeActive", "uint16", "The number of the last recipe that completed."),
    Tag("input", 15, "RecipeError", "uint16", "Why the last recipe failed."),
    Tag("input", 16, "Status", "uint16", "The discrete inputs as one word, address 0 in bit 0."),
    Tag("holding", 0, "ExposureTime", "float32", "In microseconds."),
    Tag("holding", 2, "Gain", "float32", "In dB."),
    Tag("holding", 4, "Width", "uint16", "In pixels."),
    Tag("holding", 5, "Height", "uint16", "In pixels."),
    Tag("holding", 6, "OffsetX", "uint16", "In pixels."),
    Tag("holding", 7, "OffsetY", "uint16", "In pixels."),
    Tag("holding", 8, "TriggerMode", "uint16", "0 Off, 1 On"),
    Tag("holding", 9, "Recipe", "uint16", "The number that RecipeExecute takes."),
    Tag("holding", 10, "Control", "uint16", "The coils as one word, address 0 in bit 0."),
    Tag("discrete", 0, "Online", "bit", "State is 1."),
    Tag("discrete", 1, "TriggerReady", "bit", "A request would fire now."),
    Tag("discrete", 2, "TriggerAcknowledge", "bit", "The request was taken. It falls with the request."),
    Tag("discrete", 3, "TriggerDone", "bit", "Toggles when the frame has come, or without a grabber when it is fired."),
    Tag("discrete", 4, "TriggerMissed", "bit", "The last request came while not ready, or its frame never came."),
    Tag("discrete", 5, "RecipeBusy", "bit", "A recipe is being carried out."),
    Tag("discrete", 6, "RecipeCompleted", "bit", "It went through. It falls with RecipeExecute."),
    Tag("discrete", 7, "RecipeFailed", "bit", "It did not; see RecipeError. It falls with RecipeExecute."),
    Tag("coil", 0, "TriggerRequest", "bit", "A rising edge fires once."),
    Tag("coil", 1, "RecipeExecute", "bit", "A rising edge carries out Recipe once."),
    Tag("coil", 2, "Clear", "bit", "A rising edge clears LastError and TriggerMissed."),
)
BY_TABLE = {table: [tag for tag in TAGS if tag.table == table] for table in _REFERENCES}


def tag_list(units: Mapping[str, int], word_order: str) -> str:
    """CSV for an HMI's import. The header row is the format's version."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["tag", "unit", "table", "address", "reference", "type", "word_order", "description"])
    for camera, unit in units.items():
        for tag in TAGS:
            reference, order = f"{_REFERENCES[tag.table] + tag.address:05}", word_order if tag.size > 1 else ""
            name = f"{camera.replace('-', '_')}_{tag.name}"
            writer.writerow([name, unit, tag.table, tag.address, reference, tag.type, order, tag.meaning])
    return text.getvalue()
