// Fills a template's slots, so that each value stays text.
import { FlowError } from "../util/errors.ts";
import type { Heredoc, Pieces, Slot, Template } from "./template.ts";
import { BUILTINS, quoteWord, RESERVED, singleQuote } from "./words.ts";

/** The words that each slot of a template gives. */
export type Filling = readonly (readonly string[])[];

/** A slot with the text that touches it, for a message. */
export function surroundingsOf({ texts }: Template, index: number): string {
  return `${/\S*$/.exec(texts[index]!)![0]}\${…}${/^\S*/.exec(texts[index + 1]!)![0]}`;
}

/** Refuses words that would change the meaning of the text beside them. */
export function checkSlot(template: Template, index: number, words: readonly string[]): void {
  const slot = template.slots[index]!;
  let problem: string | undefined;
  if (slot.glued && (words.length !== 1 || (words[0] === "" && !slot.isPrefix))) {
    const given = words.length === 1
      ? "is empty"
      : words.length === 0
      ? "gives nothing"
      : `gives ${words.length} words`;
    problem = `touches other text, so it must be exactly one non-empty word, but it ${given}\n` +
      (words.length > 1
        ? 'Join them, as in ${flags.join(" ")}, or give each its text: ${dirs.map((dir) => "-I" + dir)}.'
        : 'If it may be empty, join the parts in JavaScript: ${(destdir ?? "") + "/bin"}.');
  } else if (slot.context === "arithmetic" && !/^-?\d+$/.test(words.join(" "))) {
    problem = "stands in $((…)), so it must be an integer";
  } else if (words.some((word) => word.includes("\0"))) problem = "holds a NUL character";
  if (problem) throw new FlowError(`the value in ${surroundingsOf(template, index)} ${problem}`);
}

/** Keeps a `\` or `$` at the end of the template's text from acting on the value that follows. */
function disarm(text: string): string {
  const last = text[text.length - 1];
  if (last !== "\\" && last !== "$") return text;
  const backslashes = /(\\*)\$?$/.exec(text)![1]!.length;
  if (last === "\\") return backslashes % 2 ? `${text}\\` : text;
  return backslashes % 2 || text.endsWith("$$") ? text : `${text.slice(0, -1)}\\$`;
}

function bare(before: string, words: readonly string[], after: string, slot: Slot): string {
  // `$NAME`, `~`, `2>` and `NAME=` would each take an unquoted neighbour for a part of themselves.
  const isTaken = /^[<>]/.test(after) || (slot.glued && (slot.isProgram || /[$~][\w-]*$|[[{]/.test(before.slice(-80))));
  if (words.length === 1) return isTaken ? singleQuote(words[0]!) : quoteWord(words[0]!);
  return words.map(isTaken ? singleQuote : quoteWord).join(" ");
}

function heredocText(before: string, text: string, after: string, { delimiter, expands }: Heredoc): string {
  const lines = (before.slice(before.lastIndexOf("\n") + 1) + text + after.split("\n", 1)[0]).split("\n");
  if (lines.some((line) => line.replace(/^\t+/, "") === delimiter)) {
    throw new FlowError(
      `a value holds the line ${delimiter}, which would end its here-document\nPick another delimiter.`,
    );
  }
  if (!expands) return before + text;
  return disarm(before).replace(/\$(\w+)$/, "${$1}") + text.replace(/[$`\\]/g, "\\$&");
}

/** The command as `sh` is to read it. */
export function renderScript(template: Template, filling: Filling): string {
  const { texts, slots } = template;
  let script = "";
  let before = texts[0]!;
  for (let index = 0; index < slots.length; index++) {
    const slot = slots[index]!;
    const words = filling[index]!;
    let after = texts[index + 1]!;
    const isQuoted = slot.context === "single" || slot.context === "double";
    if (isQuoted && !slot.glued) {
      // Quotes that hold nothing else are dropped, so that an array still gives a word each.
      script += before.replace(/['"]+$/, "") + words.map(singleQuote).join(" ");
      after = after.replace(/^['"]+/, "");
    } else if (slot.context === "bare") script += disarm(before) + bare(before, words, after, slot);
    else if (slot.context === "single") script += before + singleQuote(words[0]!).slice(1, -1);
    else if (slot.context === "double") {
      script += disarm(before) + (/\$\w+$/.test(before) ? '""' : "") + words[0]!.replace(/[$`"\\]/g, "\\$&");
    } else if (slot.heredoc) script = heredocText(script + before, words.join(" "), after, slot.heredoc);
    else script += before + (slot.context === "arithmetic" ? words[0] : "");
    before = after;
  }
  return script + before;
}

function renderWord(pieces: Pieces, filling: Filling): readonly string[] {
  if (pieces.length === 1 && typeof pieces[0] === "number") return filling[pieces[0]]!;
  return [pieces.map((piece) => typeof piece === "number" ? filling[piece]![0] : piece).join("")];
}

/** The program and its arguments, if the command can start without a shell. */
export function renderArgv(template: Template, filling: Filling): string[] | undefined {
  if (!template.argv) return undefined;
  const words = template.argv.map((pieces) => renderWord(pieces, filling));
  const program = words[0]?.[0];
  return program && !BUILTINS.has(program) && !RESERVED.has(program) ? words.flat() : undefined;
}

/** The programs that the command is known to start. */
export function renderPrograms(template: Template, filling: Filling): string[] {
  const names = [];
  for (const pieces of template.programs) {
    const first = pieces[0];
    let name = pieces.length === 1 && typeof first === "string" ? first : renderWord(pieces, filling)[0];
    // An optional launcher, as in `${ccache && "ccache"} cc`, leaves the place to the next word.
    if (name === undefined) name = template.argv?.flatMap((word) => renderWord(word, filling))[0];
    if (name && !BUILTINS.has(name)) names.push(name);
  }
  return names;
}
