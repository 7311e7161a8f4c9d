/** The dashboard: the login, the bar, and the page that the address names. */
import { cameraPage } from "./pages/camera/page.js";
import { auditPage } from "./pages/fleet/audit.js";
import { driftPage } from "./pages/fleet/drift.js";
import { jobsPage } from "./pages/fleet/jobs.js";
import { profilesPage } from "./pages/fleet/profiles.js";
import { wallPage } from "./pages/wall.js";
import { fleet } from "./state/fleet.js";
import { currentRoute, href } from "./state/route.js";
import { session } from "./state/session.js";
import { action, notices } from "./ui/actions.js";
import { connectionBanner } from "./ui/condition.js";
import { fill, h, setText, track, view, whenDifferent } from "./ui/dom.js";
import { brand, loginForm } from "./ui/login.js";
import { empty } from "./ui/parts.js";
import { followTheme, toggleTheme } from "./ui/theme.js";

const RETRY_MS = 2000;

const drifted = () => [...fleet.cameras.values()].filter((camera) => fleet.driftOf(camera)?.length).length;

/** @type {{path: string, title: string, page: (item: string) => HTMLElement, count?: () => number}[]} */
const PAGES = [
  { path: "cameras", title: "Cameras", page: (id) => (id ? cameraPage(id) : wallPage()) },
  { path: "profiles", title: "Profiles", page: profilesPage },
  { path: "drift", title: "Drift", page: driftPage, count: drifted },
  { path: "jobs", title: "Jobs", page: jobsPage, count: () => fleet.jobs.size },
  { path: "audit", title: "Audit", page: auditPage },
];

function place() {
  const [path, item = ""] = currentRoute().parts;
  return { entry: PAGES.find((each) => each.path === (path || "cameras")), item };
}

/** @param {AbortSignal} signal */
function bar(signal) {
  const links = PAGES.map((entry) => {
    const count = h("span", `count ${entry.path}`);
    const link = h("a", { href: href(entry.path) }, entry.title, count);
    const mark = () => link.setAttribute("aria-current", String(place().entry === entry));
    track(fleet, signal, () => setText(count, String(entry.count?.() || "")));
    window.addEventListener("hashchange", mark, { signal });
    mark();
    return link;
  });
  const user = session.user?.open ? null : session.user;
  return h(
    "header",
    "bar",
    brand(),
    h("nav", { class: "tabs", "aria-label": "Pages" }, links),
    user && h("span", "user", `${user.name} · ${user.role}`),
    user && action("Log out", () => session.logOut(), { kind: "quiet" }),
    h("a", { class: "reference", href: "docs" }, "API"),
    h("button", { class: "quiet theme", "aria-label": "Switch between light and dark", click: toggleTheme }),
  );
}

/** @param {AbortSignal} signal */
function shell(signal) {
  fleet.follow(signal);
  const main = h("main");
  const show = whenDifferent(() => {
    const { entry, item } = place();
    document.title = `${item || entry?.title || "Not found"} · camlinkd`;
    fill(main, entry?.page(item) ?? empty("There is no such page", "Choose one from the bar above."));
    main.scrollTo(0, 0);
  });
  let visits = 0;
  function route() {
    const { entry, item } = place();
    // A camera's page changes its own tabs, and so keeps its picture.
    if (fleet.connection === "connected" || main.firstChild) show(entry?.path === "cameras" && item ? item : visits);
  }
  function navigated() {
    visits++;
    notices.replaceChildren();
    route();
  }
  window.addEventListener("hashchange", navigated, { signal });
  fleet.addEventListener("snapshot", route, { signal });
  return [bar(signal), connectionBanner(signal), main];
}

followTheme();
session.addEventListener("change", () => {
  const page = session.user ? view("shell", shell) : loginForm((token) => session.logInWithCookie(token));
  fill(document.body, page, notices);
});
await session.check();
while (session.user === undefined) {
  fill(document.body, h("main", {}, empty("No connection to the service", "Reconnecting…")));
  await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  await session.check();
}
