/** The user sets that triggered frames take in turn. */
/** @import { CameraContext } from "./context.js" */
import { namedControls } from "../../features/control.js";
import { action } from "../../ui/actions.js";
import { fill, h, track } from "../../ui/dom.js";
import { hint, row, section, select, table } from "../../ui/parts.js";
import { TableCopy } from "./table-copy.js";

/** @param {CameraContext} camera @param {AbortSignal} signal */
export function sequencerTab(camera, signal) {
  const first = /** @type {number[]} */ ([]);
  const sequence = TableCopy.of(camera, { name: "sequencer", key: "sets", noun: "sequence", first });
  /** @type {string[][]} */
  const choices = camera.draft("sequence choices", []);
  const steps = h("div");

  /** @param {number} set @param {number} at */
  function cells(set, at) {
    const label = `Frame ${at + 1}`;
    const menu = select(choices, String(set), { "aria-label": label });
    menu.addEventListener("change", () => {
      sequence.edit(sequence.content.map((each, index) => (index === at ? Number(menu.value) : each)));
      steps.querySelectorAll("select")[at].focus();
    });
    const remove = () => sequence.edit(sequence.content.filter((_, index) => index !== at));
    const button = sequence.content.length > 1 && action("Remove", remove, { label: `Remove frame ${at + 1}` });
    return [String(at + 1), menu, row(button)];
  }

  async function read() {
    /** @type {{sets: {number: number}[]}} */
    const { sets } = await camera.request("GET", "user-sets");
    const own = sets.filter(({ number }) => number > 0);
    choices.splice(0, Infinity, ...own.map(({ number }) => [`${number}`, `Set ${number}`]));
    await sequence.read();
  }

  const add = action("Add a frame", () => sequence.edit([...sequence.content, 1]));
  const write = action("Write to camera", () => sequence.write(), { kind: "primary" });
  const editing = h("div", "stack", steps, row(add, write));
  track(sequence, signal, () => {
    editing.hidden = !sequence.held;
    fill(steps, table("Sequence", ["Frame", "User set", ""], sequence.content.map(cells)));
  });
  return [
    section(
      "Sequencer",
      namedControls(camera.features, ["TriggerMode", "SequentialShutterEnable"]),
      hint("Each triggered frame is taken with the next user set of this list."),
      row(action("Read from camera", read)),
      sequence.status(signal),
      editing,
    ),
  ];
}
