/** One camera with large controls, for an HMI's frame: /panel/ID?controls=ExposureTime,Gain,trigger&theme=dark */
import { namedControls } from "./features/control.js";
import { acquisitionButton, triggerButton, wakeButton } from "./pages/camera/buttons.js";
import { Preview } from "./picture/preview.js";
import { Features } from "./state/features.js";
import { fleet } from "./state/fleet.js";
import { session } from "./state/session.js";
import { action, notices, notify } from "./ui/actions.js";
import { conditionOf, connectionBanner, showCondition, troubleBanner } from "./ui/condition.js";
import { fill, h, track, view } from "./ui/dom.js";
import { advice } from "./ui/format.js";
import { loginForm } from "./ui/login.js";
import { empty, row } from "./ui/parts.js";
import { followTheme } from "./ui/theme.js";

const RATE = 15;
const RETRY_MS = 2000;
const BUTTONS = { trigger: triggerButton, acquisition: acquisitionButton };

const id = decodeURIComponent(location.pathname.split("/").pop() ?? "");
const query = new URLSearchParams(location.search);
const wanted = (query.get("controls") ?? "ExposureTime,Gain").split(/[\s,]+/).filter(Boolean);

/** @param {AbortSignal} signal */
function panel(signal) {
  fleet.follow(signal);
  const features = new Features(id, signal);
  // Nobody may be at the panel to dismiss an error whose cause has gone.
  features.addEventListener("recovered", () => notices.replaceChildren());
  const state = h("span");
  track(fleet, signal, () => showCondition(state, fleet.cameras.get(id)));
  const trouble = troubleBanner(signal, wanted.includes("TriggerMode") && wakeButton(id, signal), () => {
    const camera = fleet.cameras.get(id);
    if (!camera && fleet.connection === "connected") return "There is no camera of this name.";
    const unknown = features.revision ? wanted.filter((name) => !(name in BUTTONS || name in features.all)) : [];
    return conditionOf(camera).reason || (unknown.length ? `This camera has no ${unknown.join(" or ")}.` : "");
  });
  const buttons = Object.entries(BUTTONS).map(([name, make]) => wanted.includes(name) && make(id, signal));
  const list = scroller(namedControls(features, wanted), signal);
  const controls = wanted.length > 0 && h("div", "controls", list, row(buttons));
  return [
    h("header", {}, h("h1", {}, id), state, accountButton()),
    connectionBanner(signal),
    h("main", {}, h("div", "watch", trouble, new Preview(id, () => RATE)), controls),
  ];
}

/** A touch screen shows no scroll bar, so a button says when there is more. @param {HTMLElement} content @param {AbortSignal} signal */
function scroller(content, signal) {
  const end = h("div", "end");
  const more = h("button", { class: "more", hidden: true }, "More below");
  const box = h("div", "scroller", content, end, h("div", "edge", more));
  more.addEventListener("click", () => box.scrollBy(0, 0.7 * box.clientHeight));
  const seen = new IntersectionObserver(
    (entries) => more.toggleAttribute("hidden", entries[entries.length - 1].isIntersecting),
    { root: box, rootMargin: "8px" },
  );
  seen.observe(end);
  signal.addEventListener("abort", () => seen.disconnect());
  return box;
}

function accountButton() {
  if (session.user?.open) return null;
  if (!session.may("operator")) return wanted.length > 0 && action("Log in", showLogin);
  return action("Log out", () => session.logOut().then(enter));
}

function showLogin() {
  const back = session.user && action("Back", show);
  fill(
    document.body,
    loginForm((token) => session.logInForThisPage(token).then(show), back),
    notices,
  );
}

function show() {
  if (session.user) fill(document.body, view("panel", panel), notices);
  else showLogin();
}

/** By the URL's token, or else by a cookie or none. */
async function enter() {
  const token = query.get("token");
  if (!token) return session.check();
  try {
    await session.logInFromUrl(token);
  } catch (error) {
    if (/** @type {{code?: string}} */ (error).code === "unreachable") return;
    notify(advice(error), "bad");
    await session.check();
  }
}

document.title = `${id} · camlinkd`;
followTheme(() => query.get("theme"));
session.addEventListener("change", show);
await enter();
while (session.user === undefined) {
  fill(document.body, h("main", {}, empty("No connection to the service", "Reconnecting…")));
  await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  await enter();
}
