/** Who is at this page, and what they may do. */
/** @import { Session } from "../client/index.js" */
import { CamlinkError } from "../client/index.js";
import { client } from "./service.js";

const ROLES = ["viewer", "operator", "admin"];

class CurrentSession extends EventTarget {
  /** @type {Session | null | undefined} Null when a login is needed, and undefined until the service has answered. */
  user;

  /** @param {Session["role"]} role */
  may(role) {
    return !!this.user && ROLES.indexOf(this.user.role) >= ROLES.indexOf(role);
  }

  /** A service that cannot be reached changes nothing. */
  async check() {
    const token = client.token;
    const user = await client.request("GET", "v1/session").catch((error) => {
      return error instanceof CamlinkError && error.status === 401 ? null : undefined;
    });
    if (user !== undefined && token === client.token) this.#become(user);
  }

  /** @param {string} token */
  async logInWithCookie(token) {
    this.#become(await client.request("POST", "v1/session", { headers: bearer(token) }));
  }

  /** For a frame on another site, which gets no cookie. @param {string} token */
  async logInForThisPage(token) {
    const user = await client.request("GET", "v1/session", { headers: bearer(token) });
    client.token = token;
    this.#become(user);
  }

  /** Asked by the query, so that the service refuses any token but a viewer's. @param {string} token */
  async logInFromUrl(token) {
    client.token = undefined;
    const user = await client.request("GET", "v1/session", { query: { token } });
    if (!user.open) client.token = token;
    this.#become(user);
  }

  async logOut() {
    if (!client.token) await client.request("DELETE", "v1/session");
    client.token = undefined;
    this.#become(null);
  }

  /** @param {Session | null} user */
  #become(user) {
    if (JSON.stringify(user) === JSON.stringify(this.user)) return;
    this.user = user;
    this.dispatchEvent(new Event("change"));
  }
}

/** @param {string} token */
function bearer(token) {
  if (!/^[\w-]+$/.test(token)) throw new Error("That is not a token. A token is one word that begins with clk_.");
  return { Authorization: `Bearer ${token}` };
}

export const session = new CurrentSession();
