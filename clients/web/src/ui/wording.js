/** The service words its errors for programs. This puts them in terms of the pages' own fields and buttons. */
/** @import { FieldProblem, Problem } from "../client/types.js" */

/** @type {[RegExp, string][]} A browser test looks for messages of the service that this table has missed. */
const PHRASES = [
  [/POST \S+\/acquisition\/start starts it\./g, "Press Start."],
  [/POST \S+\/reclaim takes it back\./g, "An admin can press “Reclaim the link” on the camera's Link tab."],
  [/Job \S+ \(([^)]*)\) is using the camera/g, "A job ($1) is using the camera"],
  [/cancel it with DELETE \/v1\/jobs\/\S+\./g, "cancel it on the Jobs page."],
  [/forget it with DELETE \/v1\/cluster\/nodes\/NAME/g, "have an admin remove it from the cluster"],
  [/set "partial": true/g, "tick “Skip what a camera lacks”"],
  [/\?partial=true applies the rest\./g, "Take those lines out of the file, and load it again."],
  [/, or add \?discard=true/g, ""],
  [/Add \?space=legacy for the legacy map/g, "Choose the space “legacy”"],
  [/Change both in one PATCH\./g, "Lower that one first."],
  [/Change (\w+) and (\w+) together\./g, "$1 and $2 limit each other: change the other one first."],
  [/[.:] ([Cc]hange both together|Give both)\./g, ". Change the other one first."],
  [/\bto true\b/g, "to On"],
  [/\bto false\b/g, "to Off"],
  [/Send it as `Authorization: Bearer TOKEN`\./g, "Log in."],
  [/There is no such route\. \/docs .*/g, "The service has nothing of that name."],
  [/ ?(GET (\/v1|a camera)|A camera's `capabilities`)[^.]*\./g, ""],
];

/** @type {[RegExp, string][]} */
const RULES = [
  [/^Input should be (a valid )?/, "must be "],
  [/less than or equal to (\S+)/, "$1 or less"],
  [/greater than or equal to (\S+)/, "$1 or more"],
  [/^must be integer.*/, "must be a whole number"],
  [/^must be number.*/, "must be a number"],
  [/^must be string.*/, "must be text"],
  [/^must be boolean.*/, "must be On or Off"],
  [/^must be (dictionary|list|tuple|array|object).*/, "has the wrong form"],
  [/^String should match pattern.*/, "has characters that are not allowed"],
  [/^(String|List|Tuple|Dictionary|Value) should (.*?)( after validation.*)?$/, "must $2"],
];

/** Any text of the service's, such as a camera's reason or a warning. @param {string} text */
export function forPage(text) {
  return PHRASES.reduce((said, [phrase, instead]) => said.replace(phrase, instead), text);
}

/** What to show for anything that was thrown, or for a problem within an answer. @param {unknown} error */
export function advice(error) {
  const { message, detail, fields } = /** @type {Partial<Error & Problem>} */ (error ?? {});
  return fields?.length ? aboutFields(fields) : forPage(detail ?? message ?? String(error));
}

/** @param {FieldProblem[]} fields */
function aboutFields(fields) {
  // A page sends the fields that a route needs, so only a user's file can lack one.
  const misfit = fields.find(({ kind }) => kind === "missing") ?? fields.find(({ kind }) => kind === "unknown");
  if (misfit) {
    const has = misfit.kind === "missing" ? "has no" : "has an unknown entry";
    return `The file ${has} “${misfit.path.at(-1) ?? "content"}”. Check that it is the right kind of file.`;
  }
  // A field that takes a number or a word has a finding for each, and the first is about the number.
  const firsts = fields.filter(({ path }, at) => at === fields.findIndex((other) => `${other.path}` === `${path}`));
  const sentences = firsts.map(({ path, message }) => {
    const name = path
      .map((part) => (typeof part === "number" ? `no. ${part + 1}` : part.replaceAll("_", " ")))
      .join(" ")
      .replace(/^./, (letter) => letter.toUpperCase());
    const rule = RULES.reduce((said, [phrase, instead]) => said.replace(phrase, instead), message);
    return `${name || "The content"}${rule === message ? ":" : ""} ${rule}.`;
  });
  return forPage(sentences.join(" "));
}
