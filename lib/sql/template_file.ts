// Reads a .sql file into the parts of a fragment.
import { FlowError } from "../../mod.ts";
import { decodeText } from "../api/extension.ts";
import type { Part } from "./fragment.ts";
import { blanked, isComment, OPAQUE } from "./lexer.ts";
import { tableTitled, writtenTable } from "./table.ts";

const GIVEN = new Map<string, "table" | "source" | "isDone">([["table", "table"], ["source", "source"], [
  "is_done",
  "isDone",
]]);

const KNOWN_TAG =
  /\{\{[-+]?\s*(?:(src|out)\(\s*(?:'([^'\n]+)'|"([^"\n]+)")\s*\)|([\p{L}_][\p{L}\p{N}_.-]*?))\s*-?\}\}|\{%[-+]?\s*split\s*[-+]?%\}/gu;
/** Between quotes, braces may be PostgreSQL's '{{1,2}}' or a pattern for LIKE, so only these are tags there. */
const QUOTED_TAG = /\{\{-?\s*[\p{L}_][\p{L}\p{N}_.]*\s*[(|[~+]|\{%[-+]?\s*\w[^%\n]*%\}/u;

function readText(path: string): string {
  let bytes;
  try {
    bytes = Deno.readFileSync(path);
  } catch (error) {
    throw new FlowError(
      `the SQL file ${path} ${error instanceof Deno.errors.NotFound ? "does not exist" : "cannot be read"}`,
    );
  }
  return decodeText(bytes, path);
}

function refuseOtherTags(path: string, text: string): void {
  const rest = text.replace(KNOWN_TAG, (tag) => "_".repeat(tag.length));
  const quoted = Array.from(rest.matchAll(OPAQUE)).filter(([token]) => !isComment(token)).flatMap(
    ({ index, 0: token }) => {
      const at = rest.slice(index, index + token.length + 200).search(QUOTED_TAG);
      return at >= 0 && at < token.length ? [index + at] : [];
    },
  );
  const index = Math.min(blanked(rest).match(/\{[{%#]/)?.index ?? Infinity, quoted[0] ?? Infinity);
  if (index === Infinity) return;
  const [tag] = /^.*?([}%#]\}|$)/m.exec(text.slice(index))!;
  throw new FlowError(
    `unknown tag ${tag}\n  ${path}:${text.slice(0, index).split("\n").length}\n` +
      "The tags are {{ name }}, {{ src('table') }}, {{ out('table') }} and {% split %}.",
  );
}

export function readTemplate(path: string, locals: Readonly<Record<string, unknown>>): Part[] {
  const text = readText(path);
  refuseOtherTags(path, text);
  const parts: Part[] = [];
  let [at, line] = [0, 1];
  const skip = (end: number) => {
    line += text.slice(at, end).split("\n").length - 1;
    at = end;
  };
  const addText = (end: number) => {
    const first = line;
    parts.push({ kind: "text", text: text.slice(at, end), place: (lines) => `${path}:${first + lines}` });
    skip(end);
  };
  for (const { 0: whole, 1: call, 2: single, 3: double, 4: name, index } of text.matchAll(KNOWN_TAG)) {
    addText(index);
    const place = `${path}:${line}`;
    skip(index + whole.length);
    if (call) {
      const table = tableTitled(single ?? double);
      parts.push({ kind: "value", value: call === "out" ? writtenTable(table) : table });
    } else if (name === undefined) parts.push({ kind: "split" });
    else if (Object.hasOwn(locals, name) && locals[name] !== undefined) {
      parts.push({ kind: "value", value: locals[name] });
    } else if (GIVEN.has(name)) parts.push({ kind: "given", name: GIVEN.get(name)!, place });
    else {
      const known = [...GIVEN.keys(), ...Object.keys(locals).filter((key) => locals[key] !== undefined)];
      throw new FlowError(`no value is given for {{ ${name} }}\n  ${place}\nThe names here are: ${known.join(", ")}.`);
    }
  }
  addText(text.length);
  return parts;
}
