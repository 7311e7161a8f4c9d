"""An open device: telling it the camera's format, starting its stream, and pulsing CC1.

Not harvesters' `ImageAcquirer`, which insists on AcquisitionStart and holds the GIL while it waits for a buffer.
"""

from contextlib import ExitStack, suppress

from genicam import gentl

from camlinkd.errors import GrabberError
from camlinkd.grabbers.gentl.child.data_stream import DataStream
from camlinkd.grabbers.gentl.child.faults import ask, explain
from camlinkd.grabbers.gentl.child.features import Features
from camlinkd.grabbers.gentl.child.node_maps import optional_node_map
from camlinkd.grabbers.gentl.child.pixels import PixelReader
from camlinkd.grabbers.gentl.child.producer import Producer
from camlinkd.grabbers.gentl.options import Alignment, GenTLOptions
from camlinkd.grabbers.gentl.steps import Placeholders, placeholders_of
from camlinkd.imaging.geometry import Geometry

_MOST_BUFFERS = 1024
_UNPACKING_MODES: dict[object, Alignment] = {"Lsb": "lsb", "Msb": "msb"}


class OpenDevice:
    """One camera's device in the producer, which its `Worker` opens and closes."""

    def __init__(self, producer: Producer, options: GenTLOptions, values: Placeholders) -> None:
        self._options = options
        self._opened_with = self._values = values
        with ExitStack() as cleanup:
            interface, info = cleanup.enter_context(producer.claim(options.device, options.before_open, values))
            handle = info.create_device()
            try:
                handle.open(options.access_flag)
            except gentl.GenericException as error:
                raise GrabberError(
                    f"The device {info.id_} cannot be opened: {explain(error)}. Close any other program that uses it."
                ) from error
            cleanup.callback(handle.close)
            self._module = module = handle.create_data_stream()
            module.open(handle.data_stream_ids[0])
            cleanup.callback(module.close)
            # In GenTL a module's handle is also its port's.
            self.stream = DataStream(producer.functions, int(module.port.handle), ask(handle, "timestamp_frequency"))
            cleanup.callback(self.stream.close)
            self.features = Features(
                {
                    "system": producer.system_features,
                    "interface": interface.features,
                    "device": optional_node_map(handle.local_port),
                    "stream": optional_node_map(module.port),
                    "remote": optional_node_map(ask(handle, "remote_port")),
                },
                producer.shared_modules,
            )
            self._cleanup = cleanup.pop_all()

    def was_opened_for(self, geometry: Geometry) -> bool:
        """False if 'before_open' would write something else for this geometry, so that it must be opened anew."""
        values = placeholders_of(geometry)
        try:
            return all(step.filled(values) == step.filled(self._opened_with) for step in self._options.before_open)
        except GrabberError:
            return False

    def start(self, geometry: Geometry, undo: ExitStack) -> PixelReader:
        """Set the board up and start it. Closing `undo` stops it, also after a failure here."""
        features, options = self.features, self._options
        self._values = placeholders_of(geometry)
        # Before the set-up, which may know better.
        with suppress(Exception):
            features.write_if_present("AcquisitionMode", "Continuous")
        features.run("setup", options.setup, self._values)
        features.check("pulse", options.pulse)
        pixel_format = features.fit(geometry) if options.fit else geometry.pixel_format
        features.write_if_present("TLParamsLocked", 1)
        undo.callback(features.write_if_present, "TLParamsLocked", 0)
        payload_bytes = self._start_stream(geometry, undo)
        features.write_if_present("AcquisitionStart")
        undo.callback(features.write_if_present, "AcquisitionStop")
        alignment = options.bit_alignment
        if alignment == "auto":
            alignment = _UNPACKING_MODES.get(features.value("stream", "UnpackingMode"), alignment)
        holds_a_frame = payload_bytes // geometry.frame_bytes("pixels") == 1
        whole_frames = holds_a_frame and features.value("remote", "Height") == geometry.height > 1
        return PixelReader(geometry, pixel_format, alignment, whole_frames=whole_frames)

    def pulse(self, width_us: float, polarity: str) -> None:
        self.features.run("pulse", self._options.pulse, {**self._values, "width_us": width_us, "polarity": polarity})

    def close(self) -> None:
        self._cleanup.close()

    def _start_stream(self, geometry: Geometry, undo: ExitStack) -> int:
        """Returns the size of a buffer."""
        module, frame_bytes = self._module, geometry.frame_bytes("pixels")
        size = module.payload_size if module.defines_payload_size() else self.features.value("remote", "PayloadSize")
        size = size or frame_bytes
        fewest = max(self._options.buffers, ask(module, "buffer_announce_min") or 0)
        # Where a buffer holds only some lines, more of them are needed to hold as many frames.
        wanted = min(self._options.buffers * frame_bytes // size, _MOST_BUFFERS) if geometry.line_scan else 0
        self.stream.start(size, ask(module, "buffer_alignment") or 1, fewest, max(fewest, wanted), undo)
        return int(size)
