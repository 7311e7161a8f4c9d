/** Who is at this page, and what they may do. */
/** @import { Session } from "../client/index.js" */
import { CamlinkError } from "../client/index.js";
import { client } from "./service.js";

const ROLES = ["viewer", "operator", "admin"];
/** The tabs of one browser share a cookie, so each tells the others when it has changed that. */
const tabs = (() => {
  try {
    return new BroadcastChannel("camlinkd-session");
  } catch {
    // A browser that denies a frame its cookies may deny it this too.
    return null;
  }
})();

class CurrentSession extends EventTarget {
  /** @type {Session | null | undefined} Null when a login is needed, and undefined until the service has answered. */
  user;
  /** Why a login is needed, if the user did not log out here. */
  whyOut = "";

  /** @param {Session["role"]} role */
  may(role) {
    return !!this.user && ROLES.indexOf(this.user.role) >= ROLES.indexOf(role);
  }

  /** A service that cannot be reached changes nothing. */
  async check() {
    const token = client.token;
    const answer = await client.request("GET", "v1/session").catch((error) => error);
    if (token !== client.token) return;
    if (!(answer instanceof Error)) this.#become(answer);
    else if (answer instanceof CamlinkError && answer.status === 401) this.#become(null, this.#reasonFor(answer));
  }

  /** @param {CamlinkError} refusal */
  #reasonFor({ revoked }) {
    if (revoked) return "Your token has been revoked. Ask an administrator for a new one.";
    if (!this.user) return "";
    if (this.user.open) return "This service now needs a token.";
    // The service says whether a token is revoked only if one was sent.
    return revoked === false ? "The service no longer knows your token." : "You have logged out in another tab.";
  }

  /** @param {string} token */
  async logInWithCookie(token) {
    this.#become(await client.request("POST", "v1/session", { headers: bearer(token) }));
    tabs?.postMessage(null);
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
    tabs?.postMessage(null);
  }

  /** @param {Session | null} user */
  #become(user, whyOut = "") {
    if (JSON.stringify(user) === JSON.stringify(this.user)) return;
    this.user = user;
    this.whyOut = whyOut;
    this.dispatchEvent(new Event("change"));
  }
}

/** @param {string} token */
function bearer(token) {
  if (!/^[\w-]+$/.test(token)) throw new Error("That is not a token. A token is one word that begins with clk_.");
  return { Authorization: `Bearer ${token}` };
}

export const session = new CurrentSession();
tabs?.addEventListener("message", () => session.check());
