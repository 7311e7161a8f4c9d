/** One camera with large controls, for an HMI's frame: /panel/ID?controls=ExposureTime,Gain,trigger&theme=dark */
import { namedControls } from "./features/control.js";
import { acquisitionButton, triggerButton } from "./pages/camera/buttons.js";
import { Preview } from "./picture/preview.js";
import { Features } from "./state/features.js";
import { fleet } from "./state/fleet.js";
import { session } from "./state/session.js";
import { action, notices, notify } from "./ui/actions.js";
import { conditionOf, connectionBanner, showCondition } from "./ui/condition.js";
import { fill, h, setText, track, view } from "./ui/dom.js";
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
  const [state, trouble] = [h("span"), h("p", "banner warn")];
  function update() {
    const camera = fleet.cameras.get(id);
    const known = Object.keys(features.all);
    const unknown = known.length ? wanted.filter((name) => !(name in BUTTONS || known.includes(name))) : [];
    showCondition(state, camera);
    if (!camera && fleet.connection === "connected") setText(trouble, "There is no camera of this name.");
    else if (unknown.length) setText(trouble, `This camera has no ${unknown.join(" or ")}.`);
    else setText(trouble, conditionOf(camera).reason);
  }
  track(fleet, signal, update);
  const buttons = Object.entries(BUTTONS).map(([name, make]) => wanted.includes(name) && make(id, signal));
  const controls = wanted.length > 0 && h("div", "controls", namedControls(features, wanted), row(buttons));
  return [
    h("header", {}, h("h1", {}, id), state, accountButton()),
    connectionBanner(signal),
    h("main", {}, h("div", "watch", trouble, new Preview(id, () => RATE)), controls),
  ];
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
