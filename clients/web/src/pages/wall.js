/** The wall: a live tile for each camera. */
import { fleet } from "../state/fleet.js";
import { remember, remembered } from "../state/route.js";
import { conditionOf } from "../ui/condition.js";
import { fill, h, setText, track, view, whenDifferent } from "../ui/dom.js";
import { checkField, empty } from "../ui/parts.js";
import { cameraFilters, filteredCameras } from "./filters.js";
import { Tile } from "./tile.js";

const FEW = 8;
const MANY = 24;

export function wallPage() {
  return view("page wall", (signal) => {
    const [groups, summary, trouble] = [h("div", "groups"), h("span", "hint"), h("span", "badge bad")];
    const byNode = h("input", { type: "checkbox", checked: remembered("group") === "node" });
    const grouping = checkField("Group by node", byNode);
    const nothing = empty("No camera to show", "Change the filters, or add cameras to the configuration.");
    /** @type {Map<string, Tile>} */
    let tiles = new Map();
    let shown = 0;
    const rate = () => (shown <= FEW ? 15 : shown <= MANY ? 6 : 3);

    const rebuild = whenDifferent((/** @type {string[][]} */ places) => {
      tiles = new Map(places.map(([id]) => [id, new Tile(id, rate)]));
      const nodes = [...new Set(places.map(([, node]) => node))].sort();
      const parts = nodes.flatMap((node) => [
        node && h("h2", "group", node),
        h("div", "tiles", ...places.map(([id, its]) => its === node && tiles.get(id))),
      ]);
      fill(groups, parts);
    });

    function update() {
      const all = [...fleet.cameras.values()];
      const visible = new Set(filteredCameras().map((camera) => camera.id));
      const troubled = all.filter((camera) => conditionOf(camera).tone === "bad").length;
      shown = visible.size;
      grouping.hidden = !all.some((camera) => camera.node);
      rebuild(all.map((camera) => [camera.id, (byNode.checked && camera.node) || ""]));
      for (const [id, tile] of tiles) tile.hidden = !visible.has(id);
      groups.dataset.density = shown <= 4 ? "roomy" : shown <= MANY ? "normal" : "dense";
      nothing.hidden = shown > 0;
      const online = all.filter((camera) => camera.state === "online").length;
      const count = fleet.connection === "connected" ? `${online} of ${all.length} online` : "";
      setText(summary, shown < all.length ? `${count} · ${shown} shown` : count);
      setText(trouble, troubled ? `${troubled} in trouble` : "");
    }

    byNode.addEventListener("change", () => {
      remember("group", byNode.checked ? "node" : "");
      update();
    });
    const filters = h("div", "row tools", grouping, cameraFilters(signal, update));
    track(fleet, signal, update);
    return [h("div", "heading", h("h1", {}, "Cameras"), summary, trouble, filters), groups, nothing];
  });
}
