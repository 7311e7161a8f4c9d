"""An open device and its stream of buffers.

Not harvesters' `ImageAcquirer`, which insists on AcquisitionStart and holds the GIL while it waits for a buffer.
"""

import time
from contextlib import ExitStack, suppress
from typing import Any

from genicam import gentl

from camlinkd.errors import GrabberError
from camlinkd.grabbers.gentl.child.faults import ask, explain
from camlinkd.grabbers.gentl.child.features import Features
from camlinkd.grabbers.gentl.child.node_maps import node_map, optional_node_map
from camlinkd.grabbers.gentl.child.producer import Producer
from camlinkd.grabbers.gentl.options import GenTLOptions
from camlinkd.imaging.geometry import Geometry

_ENDLESS = -1
_YIELD_SECONDS = 0.002


class OpenDevice:
    def __init__(self, producer: Producer, options: GenTLOptions) -> None:
        self._options = options
        self._stopper = producer.stopper
        self._running = ExitStack()
        with ExitStack() as cleanup:
            interface_features, info = cleanup.enter_context(producer.claim(options.device))
            handle = info.create_device()
            try:
                handle.open(gentl.DEVICE_ACCESS_FLAGS_LIST.DEVICE_ACCESS_EXCLUSIVE)
            except gentl.GenericException as error:
                raise GrabberError(
                    f"The device {info.id_} cannot be opened: {explain(error)}. Close any other program that uses it."
                ) from error
            cleanup.callback(handle.close)
            self._stream = handle.create_data_stream()
            self._stream.open(handle.data_stream_ids[0])
            cleanup.callback(self._stream.close)
            self._filled = gentl.EventManagerNewBuffer(
                self._stream.register_event(gentl.EVENT_TYPE_LIST.EVENT_NEW_BUFFER)
            )
            cleanup.callback(self._filled.unregister_event)
            self._features = Features(
                {
                    "remote": node_map(handle.remote_port),
                    "device": optional_node_map(handle.local_port),
                    "stream": optional_node_map(self._stream.port),
                    "interface": interface_features,
                    "system": producer.system_features,
                },
                producer.shared_modules,
            )
            self._cleanup = cleanup.pop_all()

    def start(self, geometry: Geometry) -> None:
        features, stream = self._features, self._stream
        # Before the set-up, which may know better.
        with suppress(Exception):
            features.write_if_present("AcquisitionMode", "Continuous")
        features.run("setup", self._options.setup)
        features.check("pulse", self._options.pulse)
        features.fit(geometry)
        with ExitStack() as undo:
            features.write_if_present("TLParamsLocked", 1)
            undo.callback(features.write_if_present, "TLParamsLocked", 0)
            self._announce_buffers(geometry, undo)
            stream.start_acquisition(gentl.ACQ_START_FLAGS_LIST.ACQ_START_FLAGS_DEFAULT, _ENDLESS)
            undo.callback(self._stopper.stop, stream)
            features.write_if_present("AcquisitionStart")
            undo.callback(features.write_if_present, "AcquisitionStop")
            self._running = undo.pop_all()

    def next_buffer(self) -> Any:
        """A filled buffer, for `give_back`, or None. It never waits, since that would hold the GIL."""
        try:
            self._filled.update_event_data(0)
        except gentl.TimeoutException:
            return None
        return self._filled.buffer

    def give_back(self, buffer: Any) -> None:
        self._stream.queue_buffer(buffer)

    def pulse(self, width_us: float) -> None:
        self._features.run("pulse", self._options.pulse, width_us)

    def stop(self) -> None:
        self._running.close()

    def close(self) -> None:
        with self._cleanup:
            self.stop()

    def _announce_buffers(self, geometry: Geometry, undo: ExitStack) -> None:
        stream = self._stream
        if stream.defines_payload_size():
            size = stream.payload_size
        else:
            size = ask(self._features.find("remote", "PayloadSize"), "value") or geometry.frame_bytes("pixels")
        buffers = []
        for number in range(max(self._options.buffers, ask(stream, "buffer_announce_min") or 0)):
            buffers.append(stream.announce_buffer(gentl.BufferToken(bytes(size), number)))
            undo.callback(stream.revoke_buffer, buffers[-1])
        undo.callback(self._filled.flush_event_queue)
        undo.callback(stream.flush_buffer_queue, gentl.ACQ_QUEUE_TYPE_LIST.ACQ_QUEUE_ALL_DISCARD)
        for buffer in buffers:
            stream.queue_buffer(buffer)
            # A buffer's first queueing can take long, GIL in hand, so let the other cameras fetch in between.
            time.sleep(_YIELD_SECONDS)
