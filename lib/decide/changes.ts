// Phrases for a fact that differs from a step's last run.
import { MISSING } from "../store/digests.ts";

export interface Change {
  readonly name: string;
  /** Undefined where the fact was not there. */
  readonly before: string | undefined;
  readonly after: string | undefined;
  /** For a value or a stamp: the name of the step that it comes from. */
  readonly source: string;
}

export function verbFor({ before, after }: Change): string {
  return before === undefined ? "is new" : after === undefined ? "is gone" : "changed";
}

/** The words that differ between two commands, without what they share at either end. */
export function commandChange({ before = "", after = "" }: Change): string {
  // A command with a secret in it is stored without it, and with its digest.
  const [old, now] = [before, after].map((command) => command.replace(/ # [\da-f]{64}$/, "").split(/\s+/)) as [
    string[],
    string[],
  ];
  let [start, end] = [0, 0];
  const shorter = Math.min(old.length, now.length);
  while (start < shorter && old[start] === now[start]) start++;
  while (end < shorter - start && old.at(-1 - end) === now.at(-1 - end)) end++;
  let [removed, added] = [old, now].map((words) => words.slice(start, words.length - end)) as [string[], string[]];
  const shared = new Set(removed).intersection(new Set(added));
  const unshared = [removed, added].map((words) => words.filter((word) => !shared.has(word)));
  if (unshared.flat().length > 0) [removed, added] = unshared as [string[], string[]];
  const show = (words: string[]) => words.slice(0, 8).join(" ") + (words.length > 8 ? " …" : "");
  if (removed.length + added.length === 0) {
    return / # [\da-f]{64}$/.test(after) ? "a secret in the command changed" : "the command's spacing changed";
  }
  if (removed.length === 0) return `the command gained ${show(added)}`;
  return added.length === 0
    ? `the command lost ${show(removed)}`
    : `the command changed: ${show(removed)} → ${show(added)}`;
}

export function fileChange(subject: string, { before = MISSING, after = MISSING }: Change): string {
  if (before === MISSING) return `${subject} is new`;
  if (after === MISSING) return `${subject} is gone`;
  const isSameContent = before.replace(" executable", "") === after.replace(" executable", "");
  return isSameContent ? `the executable bit of ${subject} changed` : `${subject} changed`;
}
