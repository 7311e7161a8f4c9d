"""Control: reads, writes beside a stream, time on the wire, and large fleets."""

import itertools
import re
import subprocess
import time
from functools import partial

import httpx
import numpy as np

from tests.bench.harness import ROOT, Row, background, camera, interleaved, peer_server, service
from tests.bench.streams import TOP_RATES, at_top_rate, receiver_command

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
    ratio = mine.median / theirs.median
    yield Row("cached reads a second", f"{mine:.0f}", f"LabThings {theirs:.0f}: **{ratio:.2f} ×**", "≥ 2 ×", ratio >= 2)


def timed(call, *arguments, **options):
    began = time.perf_counter()
    result = call(*arguments, **options)
    return time.perf_counter() - began, result


def writes_beside_a_stream():
    model, change, shape, bits = TOP_RATES[3]

    def writes():
        seconds = [timed(running.call, "PUT", f"{C}/features/Gain", json={"value": n % 2 + 1})[0] for n in range(200)]
        return {"p99": 1000 * np.percentile(seconds, 99)}

    def idle():
        running.call("POST", f"{C}/acquisition/stop")
        return writes()

    def streaming():
        running.call("POST", f"{C}/acquisition/start")
        with background(receiver_command(running, "all", 100, shape, bits), ROOT) as receiver:
            while not running.call("GET", C)["stream"]["viewers"]:
                time.sleep(0.1)
            result = writes()
            assert receiver.poll() is None
        return result

    with at_top_rate(model, shape, bits) as running:
        running.call("PATCH", f"{C}/features", json=change)
        calm, busy = (each["p99"] for each in interleaved(idle=idle, streaming=streaming).values())
    more = busy.median - calm.median
    yield Row("a write beside 655 MB/s, p99, ms", f"{busy:.1f}", f"idle {calm:.1f}: {more:+.1f}", "≤ +10", more <= 10)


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
            ratio = float(np.median(np.divide(result["ms"], result["wire"])))
            beside = f"its bytes on the wire {result['wire']:.0f}: {ratio:.2f} ×"
            yield Row(f"{title} at {baud} baud, ms", f"{result['ms']:.0f}", beside, "≤ 1.15 ×", ratio <= 1.15)


def fleet_of(count):
    with service("".join(camera(f"c{n}", FAMILIES[n % 3]) for n in range(count))) as running:
        figures = {"start-up, s": running.start_seconds, "idle, % of a core": 100 * running.cpu_share(3)}
        figures["memory, MB"] = running.process.memory_info().rss / 1e6
        for gain, (name, select) in enumerate({"one": {"ids": ["c0"]}, "all": {}}.items(), 1):
            body = {"select": select, "features": {"Gain": gain, "ExposureTime": 100 * gain}}
            seconds, answer = timed(running.call, "POST", "/v1/fleet/apply", json=body)
            assert {each["outcome"] for each in answer["cameras"].values()} == {"changed"}
            figures[name] = 1000 * seconds
        return figures


def large_fleets():
    small, large = interleaved(small=partial(fleet_of, 25), large=partial(fleet_of, 250)).values()
    for key in ("start-up, s", "memory, MB", "idle, % of a core"):
        ratio = large[key].median / small[key].median
        beside = f"25 cameras {small[key]:.1f}: {ratio:.1f} ×"
        yield Row(f"250 cameras, {key}", f"{large[key]:.1f}", beside, "≤ 10 ×", ratio <= 10)
    ratio = large["all"].median / large["one"].median
    beside = f"one CSC camera {large['one']:.0f}: {ratio:.1f} ×"
    yield Row("applying to 250 cameras, ms", f"{large['all']:.0f}", beside, "≤ 3 ×", ratio <= 3)
