/** The documented register map, with raw access for admins. */
/** @import { CameraContext } from "./context.js" */
import { session } from "../../state/session.js";
import { action, attempt, confirmed } from "../../ui/actions.js";
import { fill, h, setText } from "../../ui/dom.js";
import { dateTime } from "../../ui/format.js";
import { code, field, hint, row, section, select, setOptions, table, textInput } from "../../ui/parts.js";
import { loaded } from "./loaded.js";

/** @typedef {{address: string, name: string, access: string, description: string}} Register */

const WHOLE_NUMBER = /^(0x[\da-f]+|\d+)$/i;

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
  space.addEventListener("change", () => {
    // Their Read buttons would now read the other space.
    registers = [];
    show();
    attempt(map.reload);
  });
  search.addEventListener("input", show);
  return [
    raw?.element,
    section("Register map", row(!raw && field("Space", space), field("Search", search)), map.element),
  ];
}

/** @param {CameraContext} camera @param {HTMLSelectElement} space */
function rawAccess(camera, space) {
  const [address, value] = [textInput("", { class: "code", size: 10 }), textInput("", { class: "code", size: 10 })];
  const result = h("p", { class: "code", role: "status" });

  /** The register that the fields name at this moment. */
  function chosen() {
    const [at, name] = [address.value.trim(), space.value];
    if (!WHOLE_NUMBER.test(at)) throw new Error("Give an address, such as 118 or 0x76.");
    return { at, name, where: `in the ${name === "eeprom" ? "EEPROM" : `${name || "main"} space`}` };
  }

  /** @param {string} method @param {ReturnType<typeof chosen>} register @param {object} [body] */
  async function exchange(method, { at, name, where }, body) {
    setText(result, "");
    /** @type {{address: string, value: number | null}} */
    const answer = await camera.request(method, `registers/${at}`, { body, query: { space: name } });
    const held =
      answer.value === null ? "was written" : `= ${answer.value} (0x${answer.value.toString(16).toUpperCase()})`;
    setText(result, `${answer.address} ${held} ${where}, at ${dateTime(Date.now()).slice(11)}`);
  }

  function read(at = address.value) {
    address.value = at;
    return exchange("GET", chosen());
  }

  async function write() {
    const [register, word] = [chosen(), value.value.trim()];
    if (!WHOLE_NUMBER.test(word)) throw new Error("Give a value, such as 118 or 0x76.");
    const question = `Write ${word} to ${register.at} ${register.where}?`;
    const risk =
      register.name === "eeprom"
        ? "The EEPROM keeps it through a power cut."
        : "Some registers write or erase the camera's flash.";
    if (await confirmed(question, `It is sent unchecked. ${risk}`, "Write"))
      await exchange("PUT", register, { value: Number(word) });
  }

  const buttons = [action("Read", () => read()), action("Write", write)];
  for (const [at, input] of [address, value].entries()) {
    input.addEventListener("keydown", (event) => {
      if (event.key !== "Enter") return;
      // Or the same key would press Cancel in the question.
      event.preventDefault();
      buttons[at].click();
    });
  }
  const fields = row(field("Space", space), field("Address", address), field("Value", value), row(buttons));
  const element = section("Raw access", fields, result);
  element.classList.add("pinned");
  return { element, read };
}
