/** @import { Child } from "./dom.js" */
import { session } from "../state/session.js";
import { h, setText } from "./dom.js";
import { advice } from "./format.js";
import { code, field, hint } from "./parts.js";

export function brand() {
  return h("span", "brand", h("img", { src: new URL("../icon.svg", import.meta.url).href, alt: "" }), "camlinkd");
}

/** @param {(token: string) => Promise<void>} logIn @param {Child} [extra] */
export function loginForm(logIn, extra) {
  const token = h("input", { type: "password", required: true, autocomplete: "current-password" });
  const error = h("p", { class: "error", role: "alert" }, session.whyOut);
  /** @param {Event} event */
  function submit(event) {
    event.preventDefault();
    logIn(token.value.trim()).catch((refusal) => setText(error, advice(refusal)));
  }
  // Password managers file a secret under a user's name.
  const user = h("input", { hidden: true, autocomplete: "username", value: "camlinkd" });
  const how = hint("An administrator makes one with ", code("camlinkd token create"), ".");
  const button = h("button", "primary", "Log in");
  const parts = [brand(), h("h1", {}, "Log in"), user, field("Token", token), error, button, extra, how];
  return h("main", "login", h("form", { class: "card", submit }, parts));
}
