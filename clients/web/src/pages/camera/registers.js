/** The documented register map, with raw access for admins. */
/** @import { CameraContext } from "./context.js" */
import { session } from "../../state/session.js";
import { action, attempt, confirmed } from "../../ui/actions.js";
import { fill, h, setText } from "../../ui/dom.js";
import { code, field, hint, row, section, select, setOptions, table, textInput } from "../../ui/parts.js";
import { loaded } from "./loaded.js";

/** @typedef {{address: string, name: string, access: string, description: string}} Register */

/** @param {CameraContext} camera @param {AbortSignal} signal */
export function registersTab(camera, signal) {
  const space = select([["", "Main"]]);
  const search = textInput("", { type: "search" });
  const raw = session.may("admin") ? rawAccess(camera, space) : null;
  const listing = h("div");
  /** @type {Register[]} */
  let registers = [];

  /** @param {Register} register */
  function cells({ address, name, access, description }) {
    const read = raw && access !== "wo" && action("Read", () => raw.read(address), { label: `Read ${name}` });
    return [code(address), [name, hint(description)], access, row(read)];
  }

  function show() {
    const term = search.value.toLowerCase();
    const found = registers.filter((each) => Object.values(each).join(" ").toLowerCase().includes(term));
    fill(listing, table("Registers", ["Address", "Register", "Access", ""], found.map(cells)));
  }

  const map = loaded(camera, signal, async () => {
    /** @type {{registers: Register[], spaces: string[]}} */
    const answer = await camera.request("GET", "registers", { query: { space: space.value } });
    registers = answer.registers;
    setOptions(space, [["", "Main"], ...answer.spaces.map((name) => [name])]);
    show();
    return [listing];
  });
  space.addEventListener("change", () => attempt(map.reload));
  search.addEventListener("input", show);
  return [raw?.element, section("Register map", row(field("Space", space), field("Search", search)), map.element)];
}

/** @param {CameraContext} camera @param {HTMLSelectElement} space */
function rawAccess(camera, space) {
  const [address, value] = [textInput("", { class: "code", size: 10 }), textInput("", { class: "code", size: 10 })];
  const result = h("p", { class: "code", role: "status" });

  /** @param {string} method @param {object} [body] */
  async function exchange(method, body) {
    if (!address.value.trim()) throw new Error("Give an address, such as 0x76.");
    const path = `registers/${encodeURIComponent(address.value.trim())}`;
    /** @type {{address: string, value: number | null}} */
    const answer = await camera.request(method, path, { body, query: { space: space.value } });
    const hex = answer.value?.toString(16).toUpperCase();
    setText(result, hex ? `${answer.address} = ${answer.value} (0x${hex})` : `${answer.address} was written.`);
  }

  function read(at = address.value) {
    address.value = at;
    return exchange("GET");
  }

  async function write() {
    if (!/^(0x[\da-f]+|\d+)$/i.test(value.value.trim())) throw new Error("Give a value, such as 118 or 0x76.");
    const question = `Write ${value.value} to ${address.value}?`;
    const detail = "It is sent unchecked. Some registers write or erase the camera's flash.";
    if (await confirmed(question, detail, "Write")) await exchange("PUT", { value: Number(value.value) });
  }

  const buttons = [action("Read", () => read()), action("Write", write)];
  const element = section("Raw access", row(field("Address", address), field("Value", value), buttons), result);
  element.classList.add("pinned");
  return { element, read };
}
