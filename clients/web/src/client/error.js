/** A refusal by the service. Its message says what to do next, and programs should branch on its code. */
export class CamlinkError extends Error {
  /** @param {import("./types.js").Problem} problem */
  constructor({ status, code, detail, fields, revoked }) {
    super(detail);
    this.name = "CamlinkError";
    this.status = status;
    this.code = code;
    this.fields = fields;
    this.revoked = revoked;
  }
}

/** @param {Response} response */
export async function errorOf(response) {
  if (response.headers.get("content-type")?.startsWith("application/problem+json")) {
    return new CamlinkError(await response.json());
  }
  return unreachable(response.status);
}

export function unreachable(status = 0) {
  const detail = "The service did not answer. Check that it is running, and whether the request took effect.";
  return new CamlinkError({ status, code: "unreachable", detail });
}
