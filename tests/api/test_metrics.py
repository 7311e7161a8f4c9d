from prometheus_client.parser import text_string_to_metric_families

from tests.support.rig import C, sim


async def samples(rig):
    families = text_string_to_metric_families((await rig.http.get("/metrics")).text)
    return {
        (s.name, *(s.labels[key] for key in sorted(s.labels))): s.value for family in families for s in family.samples
    }


async def test_metrics_tell_what_happened_and_callers_cannot_add_series(start):
    rig = await start(cam=sim("BC040M"))
    await rig.picture()
    await rig.done(await rig.http.post(f"{C}/user-sets/1/save"))
    counts = []
    for name in ("a", "b", "c"):
        for path in (f"/v1/cameras/{name}", f"/{name}/{name}", f"{C}/features/{name}"):
            await rig.http.get(path)
        counts.append(len(found := await samples(rig)))
    assert counts[1] == counts[2]
    assert (found["camlinkd_camera_state", "cam", "online"], found["camlinkd_camera_state", "cam", "offline"]) == (1, 0)
    assert min(found["camlinkd_frames_total", "cam"], found["camlinkd_link_exchanges_total", "cam"]) > 0
    assert found["camlinkd_jobs_total", "user_set_save", "succeeded"] == 1
    assert found["camlinkd_http_request_seconds_count", "GET", "/v1/cameras/{id}", "404"] == 3
