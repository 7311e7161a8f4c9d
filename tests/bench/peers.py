"""The peers, run in their own environment. Usage: python -m tests.bench.peers FUNCTION PORT NUMBER

NUMBER is a sender's rate (0 for unpaced), or a receiver's seconds. A server prints a line when it is ready.
"""

import ctypes
import queue
import socket
import sys

import numpy as np

from tests.bench.pictures import COUNT, paced, pictures, receive

FRAMES = pictures()


def tcp_send(port, rate):
    with socket.create_server(("127.0.0.1", port)) as server:
        print("ready", flush=True)
        client, _ = server.accept()
        for number, _ in paced(rate):
            client.sendall(FRAMES[number % COUNT].data)


def tcp_receive(port, seconds):
    def arrivals():
        with socket.create_connection(("127.0.0.1", port)) as connection:
            pixels = np.empty_like(FRAMES[0])
            while connection.recv_into(pixels.data, pixels.nbytes, socket.MSG_WAITALL):
                yield pixels, 0, 0

    receive(arrivals(), seconds, FRAMES)


def imagezmq_send(port, rate):
    import imagezmq

    sender = imagezmq.ImageSender(f"tcp://127.0.0.1:{port}")
    print("ready", flush=True)
    sender.send_image("0", FRAMES[0])
    for number, due in paced(rate):
        sender.send_image(str(due), FRAMES[number % COUNT])


def imagezmq_receive(port, seconds):
    import imagezmq

    def arrivals():
        hub = imagezmq.ImageHub(f"tcp://127.0.0.1:{port}")
        while True:
            stamp, pixels = hub.recv_image()
            hub.send_reply(b"OK")
            yield pixels, int(stamp), 0

    receive(arrivals(), seconds, FRAMES)


def memcpy_send(port, rate):
    print("ready", flush=True)


def memcpy_receive(port, seconds):
    """One process that copies each frame into one of two buffers, which stay in the processor's cache."""

    def arrivals():
        buffers = np.empty_like(FRAMES[:2])
        for number, _ in paced(0):
            buffers[number % 2] = FRAMES[number % COUNT]
            yield buffers[number % 2], 0, 0

    receive(arrivals(), seconds, FRAMES)


def _iceoryx2(port):
    """It leaves files behind when it is killed. `peer_server` removes them, by the names given here."""
    import iceoryx2 as iox2

    iox2.set_log_level(iox2.LogLevel.Error)
    config = iox2.config.default()
    config.global_cfg.prefix = iox2.FileName.new(f"camlinkd-bench-{port}-")
    config.global_cfg.root_path = iox2.Path.new(f"/dev/shm/camlinkd-bench-{port}-files/")
    node = iox2.NodeBuilder.new().config(config).create(iox2.ServiceType.Ipc)
    builder = node.service_builder(iox2.ServiceName.new("frames")).publish_subscribe(iox2.Slice[ctypes.c_uint8])
    return node, builder.subscriber_max_buffer_size(2).open_or_create()


def iceoryx2_send(port, rate):
    _node, service = _iceoryx2(port)
    publisher = service.publisher_builder().initial_max_slice_len(FRAMES[0].nbytes).create()
    print("ready", flush=True)
    for number, _ in paced(rate):
        sample, frame = publisher.loan_slice_uninit(FRAMES[0].nbytes), FRAMES[number % COUNT]
        ctypes.memmove(sample.payload_ptr, frame.ctypes.data, frame.nbytes)
        sample.assume_init().send()


def iceoryx2_receive(port, seconds):
    """It polls without a pause, which is its fastest way."""

    def arrivals():
        _node, service = _iceoryx2(port)
        subscriber, picture = service.subscriber_builder().create(), ctypes.c_uint8 * FRAMES[0].nbytes
        while True:
            if (sample := subscriber.receive()) is not None:
                yield np.frombuffer(picture.from_address(sample.payload_ptr), np.uint8), 0, 0
                sample.delete()

    receive(arrivals(), seconds, FRAMES)


def _pva(port):
    """Loopback only, with no broadcast."""
    return {
        "EPICS_PVAS_INTF_ADDR_LIST": "127.0.0.1",
        "EPICS_PVAS_SERVER_PORT": str(port),
        "EPICS_PVAS_BROADCAST_PORT": str(port),
        "EPICS_PVAS_AUTO_BEACON_ADDR_LIST": "NO",
        "EPICS_PVAS_BEACON_ADDR_LIST": "127.0.0.1",
        "EPICS_PVA_AUTO_ADDR_LIST": "NO",
        "EPICS_PVA_ADDR_LIST": "127.0.0.1",
        "EPICS_PVA_BROADCAST_PORT": str(port),
    }


def p4p_send(port, rate):
    from p4p.nt import NTNDArray
    from p4p.server import Server
    from p4p.server.thread import SharedPV

    variable = SharedPV(nt=NTNDArray(), initial=FRAMES[0])
    with Server(providers=[{"image": variable}], conf=_pva(port), useenv=False):
        print("ready", flush=True)
        for number, _ in paced(rate):
            variable.post(FRAMES[number % COUNT])


def p4p_receive(port, seconds):
    from p4p.client.thread import Context

    arrived = queue.Queue(4)
    subscription = Context("pva", conf=_pva(port), useenv=False).monitor("image", arrived.put)
    receive(((np.asarray(arrived.get()), 0, 0) for _ in iter(int, 1)), seconds, FRAMES)
    return subscription


def labthings_send(port, _):
    import labthings_fastapi as lt
    import uvicorn

    class Camera(lt.Thing):
        gain: float = lt.property(default=0.0)

    server = lt.ThingServer.from_things({"camera": Camera}, settings_folder="settings")
    print("ready", flush=True)
    uvicorn.run(server.app, host="127.0.0.1", port=port, log_level="error", access_log=False)


if __name__ == "__main__":
    import os

    globals()[sys.argv[1]](int(sys.argv[2]), float(sys.argv[3]))
    sys.stdout.flush()
    # Their libraries' threads would otherwise wait for a peer that is being stopped.
    os._exit(0)
