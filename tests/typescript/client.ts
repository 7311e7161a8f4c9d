// Calls as an integrator would write them. They are compiled, and never run.
import createClient from "openapi-fetch";
import type { paths } from "./node_modules/.generated/api.js";

const api = createClient<paths>({ baseUrl: "http://127.0.0.1:8420" });
const params = { path: { id: "inlet" } };

export async function fieldsWithADefaultMayBeLeftOut() {
  await api.POST("/v1/fleet/apply", { body: { select: { ids: ["inlet"] }, profile: "day" } });
  await api.POST("/v1/fleet/trigger", { body: {} });
  await api.POST("/v1/fleet/trigger", { body: { select: { model: "BC160M" } } });
  await api.PUT("/v1/profiles/{name}", { params: { path: { name: "day" } }, body: { features: { Gain: 6 } } });
  await api.POST("/v1/cameras/{id}/ffc/calibrate/dark", { params, body: { look: false } });
  await api.POST("/v1/cameras/{id}/ffc/calibrate/flat", { params, body: { margin: 10 } });
  await api.PATCH("/v1/cameras/{id}/simulator", { params, body: { faults: { lost_replies: 1 } } });
}

export async function answersHaveTypes(): Promise<[string, number | undefined]> {
  const changed = await api.PATCH("/v1/cameras/{id}/features", { params, body: { ExposureTime: 2000 } });
  if (changed.error) return [changed.error.code, undefined];
  const { data } = await api.POST("/v1/cameras/{id}/trigger", { params: { ...params, query: { width_us: 500 } } });
  return [`revision ${changed.data.revision}`, typeof data === "object" ? data.timestamp_ns : undefined];
}

export async function mistakesDoNotCompile() {
  // @ts-expect-error An apply must say which cameras it is for.
  await api.POST("/v1/fleet/apply", { body: { profile: "day" } });
  // @ts-expect-error Labels are a mapping.
  await api.POST("/v1/fleet/trigger", { body: { select: { labels: ["line"] } } });
  // @ts-expect-error A trigger's options go in the query.
  await api.POST("/v1/cameras/{id}/trigger", { params, body: { width_us: 500 } });
}
