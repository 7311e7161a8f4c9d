"""Control: reads, writes beside a stream, time on the wire, and large fleets."""

import itertools
import json
import re
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial

import httpx

from tests.bench.harness import ROOT, Row, background, camera, interleaved, peer_server, service, timed

C = "/v1/cameras/cam"
FAMILIES = ("CSCX30BC3", "BC160M", "FS-B2KU7CLU")
# Every value differs between the two, so each is a change of all twenty.
TWENTY = {
    "DeviceTapGeometry": ("Geometry_1X2_1Y", "Geometry_1X_1Y"),
    "DeviceClockFrequency": (83e6, 50e6),
    "PixelFormat": ("Mono12", "Mono8"),
    "Width": (640, 1440),
    "Height": (480, 1080),
    "OffsetX": (100, 0),
    "OffsetY": (100, 0),
    "ReverseX": (True, False),
    "ReverseY": (True, False),
    "TestPattern": ("GreyA", "Off"),
    "TriggerMode": ("On", "Off"),
    "TriggerSource": ("Software", "CC1"),
    "TriggerActivation": ("RisingEdge", "FallingEdge"),
    "TriggerDelay": (100, 0),
    "ExposureTime": (500, 32000),
    "Gain": (6, 0),
    "BlackLevel": (5, 0),
    "Gamma": (0.5, 1),
    "LUTEnable": (True, False),
    "DefectPixelCorrectionEnable": (True, False),
}


def wrk(url):
    while True:
        try:
            httpx.get(url, trust_env=False).raise_for_status()
            break
        except httpx.ConnectError:
            time.sleep(0.1)
    report = subprocess.run(["wrk", "-t1", "-c16", "-d2s", url], capture_output=True, text=True, check=True).stdout
    assert "Non-2xx" not in report, report
    return {"rate": float(re.search(r"Requests/sec:\s*([\d.]+)", report)[1])}


def cached_reads():
    with service(camera("cam", "BC160M")) as running, peer_server("labthings") as port:
        urls = {"ours": f"{running.url}{C}/features/Gain", "peer": f"http://127.0.0.1:{port}/camera/gain"}
        mine, theirs = (
            each["rate"] for each in interleaved(**{k: partial(wrk, url) for k, url in urls.items()}).values()
        )
    yield Row("cached reads a second", mine, "LabThings", theirs, "≥ 2 ×")


def against_the_wire(running, baud, method, path, bodies):
    def link_bytes():
        link = running.call("GET", C)["link"]
        return link["bytes_sent"] + link["bytes_received"]

    body, before = next(bodies), link_bytes()
    seconds, _ = timed(running.call, method, f"{C}/{path}", json=body)
    return {"ms": 1000 * seconds, "wire": 1000 * (link_bytes() - before) * 10 / baud}


def wire_time():
    for baud in (115200, 921600):
        changes = itertools.cycle([{name: values[side] for name, values in TWENTY.items()} for side in (0, 1)])
        luts = ({"values": [(n + shift) % 4096 for n in range(4096)]} for shift in itertools.count(1))
        with service(camera("cam", "BC160M", more=f"baud = {baud}")) as running:
            change = partial(against_the_wire, running, baud, "PATCH", "features", changes)
            results = interleaved(change=change, lut=partial(against_the_wire, running, baud, "PUT", "lut", luts))
        for title, result in zip(("a change of 20 features", "a LUT upload"), results.values(), strict=True):
            yield Row(
                f"{title} at {baud} baud, ms", result["ms"], "its bytes on the wire", result["wire"], "≤ 1.15 ×", 1
            )


def large_fleets():
    gains = itertools.cycle(range(1, 9))

    def apply(select):
        gain = next(gains)
        body = {"select": select, "features": {"Gain": gain, "ExposureTime": 100 * gain}}
        seconds, answer = timed(running.call, "POST", "/v1/fleet/apply", json=body)
        assert {each["outcome"] for each in answer["cameras"].values()} == {"changed"}
        return {"ms": 1000 * seconds}

    with service("".join(camera(f"c{n}", FAMILIES[n % 3]) for n in range(250))) as running:
        one, every = interleaved(one=partial(apply, {"ids": ["c0"]}), every=partial(apply, {})).values()
    yield Row("applying to 250 cameras, ms", every["ms"], "one CSC camera", one["ms"], "≤ 3 ×")


def a_thousand_cameras():
    def fleet_of(links):
        tables = (f'[cameras.c{n}]\nlink = "{link}"\nmodel = "{model}"\n' for n, (model, link) in enumerate(links))
        with service("".join(tables)) as running:
            figures = {"start-up, s": running.start_seconds}
            time.sleep(1)
            figures["idle, % of a core"] = 100 * running.cpu_share(5)
            figures["memory, MB"] = running.process.memory_info().rss / 1e6
            assert {each["state"] for each in running.call("GET", "/v1/cameras")["cameras"]} == {"online"}
            return figures

    with ExitStack() as stack:
        command = [sys.executable, "-m", "tests.bench.simulators", "250", *FAMILIES]
        hosts = [stack.enter_context(background(command, ROOT)) for _ in range(4)]
        links = [each for host in hosts for each in json.loads(host.stdout.readline())]
        small, large = fleet_of(links[:250]), fleet_of(links)
    for key, figure in large.items():
        yield Row(f"1,000 cameras, {key}", [figure], "250 cameras", [small[key]], "≤ 4.5 ×", 1)
