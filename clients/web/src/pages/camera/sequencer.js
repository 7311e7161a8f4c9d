/** The user sets that triggered frames take in turn. */
/** @import { CameraContext } from "./context.js" */
import { namedControls } from "../../features/control.js";
import { action } from "../../ui/actions.js";
import { fill, h } from "../../ui/dom.js";
import { hint, row, section, select, table } from "../../ui/parts.js";

/** @param {CameraContext} camera */
export function sequencerTab(camera) {
  const sequence = camera.draft("sequence", {
    sets: /** @type {number[]} */ ([]),
    choices: /** @type {string[][]} */ ([]),
  });
  const steps = h("div");

  /** @param {number} set @param {number} at */
  function cells(set, at) {
    const menu = select(sequence.choices, String(set), { "aria-label": `Frame ${at + 1}` });
    menu.addEventListener("change", () => sequence.sets.splice(at, 1, Number(menu.value)));
    const remove = () => show(sequence.sets.filter((_, index) => index !== at));
    const button = sequence.sets.length > 1 && action("Remove", remove, { label: `Remove frame ${at + 1}` });
    return [String(at + 1), menu, row(button)];
  }

  /** @param {number[]} sets */
  function show(sets) {
    sequence.sets = sets;
    editing.hidden = !sets.length;
    fill(steps, table("Sequence", ["Frame", "User set", ""], sets.map(cells)));
  }

  async function read() {
    /** @type {{sets: {number: number}[]}} */
    const { sets } = await camera.request("GET", "user-sets");
    sequence.choices = sets.filter(({ number }) => number > 0).map(({ number }) => [`${number}`, `Set ${number}`]);
    show((await camera.request("GET", "sequencer")).sets);
  }

  async function write() {
    await camera.request("PUT", "sequencer", { body: { sets: sequence.sets } });
    return "The sequence is written.";
  }

  const add = action("Add a frame", () => show([...sequence.sets, 1]));
  const editing = h("div", "stack", steps, row(add, action("Write to camera", write, { kind: "primary" })));
  show(sequence.sets);
  return [
    section(
      "Sequencer",
      namedControls(camera.features, ["TriggerMode", "SequentialShutterEnable"]),
      hint("Each triggered frame is taken with the next user set of this list."),
      row(action("Read from camera", read)),
      editing,
    ),
  ];
}
