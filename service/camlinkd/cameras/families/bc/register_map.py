"""The documented registers that no feature stands for."""

from camlinkd.cameras.families.bc import addresses as at
from camlinkd.cameras.model.registers import MapEntry

IIDC2 = (
    MapEntry(at.SOFTWARE_TRIGGER, "SoftwareTrigger", "wo", "8 fires a trigger."),
    MapEntry(at.USER_SET_COMMAND, "UserSetCommand", "rw", "8 loads, 9 saves and 0x7F erases the selected set."),
    MapEntry(at.LUT, "LUTValue", "rw", "The look-up table, 0 to 4095 each. No user set holds it.", 4096),
    MapEntry(at.DEFECTS, "DPCValue", "rw", "The defect pixels, as pairs of X and Y.", 512),
    MapEntry(at.SEQUENCE, "SequentialShutterEntry", "rw", "The user sets of the sequence, 1 to 15 each.", 16),
)

GENCP = (
    MapEntry(at.TIMESTAMP_LATCH, "TimestampLatch", "wo", "1 copies the clock into Timestamp."),
    MapEntry(0x1_0000, "SupportedBaudrates", "ro", "Bits: 0x01 is 9600, 0x10 is 115200, 0x80 is 921600."),
)

LEGACY = (
    MapEntry(0x00, "ManufacturerName", "ro", "One character an address.", 16),
    MapEntry(0x10, "ModelName", "ro", "One character an address.", 16),
    MapEntry(0x20, "FamilyName", "ro", "One character an address.", 16),
    MapEntry(0x30, "SerialNumber", "ro", "One character an address.", 16),
    MapEntry(0x48, "CameraVersion", "ro", "One character an address.", 8),
    MapEntry(0x60, "RegisterMapVersion", "ro", "One character an address.", 8),
    MapEntry(0x6C, "MemoryBank", "rw", "The selected user set, 0 to 15."),
    MapEntry(at.MEMORY_SAVE, "MemorySave", "wo", "1 saves to the selected set."),
    MapEntry(at.MEMORY_LOAD, "MemoryLoad", "wo", "1 loads the selected set."),
    MapEntry(0x70, "Setup", "rw", "Black level, -256 to 256."),
    MapEntry(0x76, "Gain", "rw", "0 to 240, in tenths of a dB."),
    MapEntry(0x80, "FrameRate", "ro", "Whole frames a second."),
    MapEntry(0x82, "HorizontalResolution", "ro", "The width in effect."),
    MapEntry(0x84, "VerticalResolution", "ro", "The height in effect."),
    MapEntry(0x87, "OutputBit", "rw", "8, 10 or 12."),
    MapEntry(0x88, "TestPattern", "rw", "0 to 6, or 8."),
    MapEntry(0x89, "DefectivePixelCorrection", "rw", "0 or 1."),
    MapEntry(0x8A, "ReverseX", "rw", "0 or 1."),
    MapEntry(0x8B, "ReverseY", "rw", "0 or 1."),
    MapEntry(0x90, "ScanMode", "rw", "0 for the whole sensor, 1 for the window."),
    MapEntry(0x91, "ShutterMode", "rw", "0 runs freely, 1 waits for triggers."),
    MapEntry(0x92, "RandomTriggerMode", "rw", "0 for a timed exposure, 1 for the pulse's width."),
    MapEntry(0x93, "TriggerPolarity", "rw", "0 for the falling edge, 1 for the rising."),
    MapEntry(0xA0, "ShutterDenominator", "rw", "1 to 67567, while ShortExposureMode is off."),
    MapEntry(0xA4, "ShutterNumerator", "rw", "1 to 16, while ShortExposureMode is off."),
    MapEntry(0xC0, "UpdateScalable", "wo", "1 puts the window into effect."),
    MapEntry(0xC4, "OffsetY", "rw", "In steps of 2."),
    MapEntry(0xC8, "Height", "rw", "In steps of 2."),
    MapEntry(0xCC, "OffsetX", "rw", "In steps of 4."),
    MapEntry(0xD0, "Width", "rw", "In steps of 4."),
    MapEntry(at.USER_ADDRESS, "UserAreaAddress", "rw", "0 to 15."),
    MapEntry(at.USER_DATA, "UserAreaData", "rw", "The user memory at that address, 1 or 4 bytes.", conditional=True),
    MapEntry(0xDB, "UserAreaErase", "wo", "1 erases all of the user memory."),
    MapEntry(at.USER_LENGTH, "UserAreaByteNumber", "rw", "The length of an access: 1, 4, 8 or 16."),
    MapEntry(0xF0, "SequentialShutterEnable", "rw", "0 or 1."),
    MapEntry(0xF1, "SequentialShutterTerminateAt", "rw", "1 to 4."),
    MapEntry(at.LEGACY_SEQUENCE, "SequentialShutterEntry", "rw", "The user sets of the sequence, 1 to 4 each.", 4),
    MapEntry(at.SEQUENCE_MEMORY_LOAD, "SequenceMemoryLoad", "wo", "1 loads the selected bank of the sequence memory."),
    MapEntry(at.SEQUENCE_MEMORY_SAVE, "SequenceMemorySave", "wo", "1 saves to that bank, until the power goes."),
)
