import { FlowError } from "../../mod.ts";
import type { Part } from "./fragment.ts";

const GIVEN = new Map<string, "table" | "source" | "isDone">([["table", "table"], ["source", "source"], [
  "is_done",
  "isDone",
]]);

/** Windows tools save UTF-16, or put a byte-order mark first, and end lines with CRLF. */
function readText(path: string): string {
  let bytes;
  try {
    bytes = Deno.readFileSync(path);
  } catch (error) {
    throw new FlowError(
      `the SQL file ${path} ${error instanceof Deno.errors.NotFound ? "does not exist" : "cannot be read"}`,
    );
  }
  const order = bytes[0] === 0xff || bytes[1] === 0 ? "le" : bytes[0] === 0xfe || bytes[0] === 0 ? "be" : undefined;
  const text = new TextDecoder(order ? `utf-16${order}` : "utf-8").decode(bytes).replace(/\r\n?/g, "\n");
  const wrong = text.search(/[\uFFFD\0]/);
  if (wrong >= 0) {
    throw new FlowError(`${path} is neither UTF-8 nor UTF-16\n  ${placeIn(path, text, wrong)}\nSave it as UTF-8.`);
  }
  return text;
}

function placeIn(path: string, text: string, index: number): string {
  return `${path}:${text.slice(0, index).split("\n").length}`;
}

/** The parts of a .sql file. Braces around anything but a name, as in PostgreSQL's '{{1,2}}', are text. */
export function readTemplate(path: string, locals: Readonly<Record<string, unknown>>): Part[] {
  const text = readText(path);
  const parts: Part[] = [];
  let at = 0;
  for (
    const { 0: whole, 1: name, 2: tag, index } of text.matchAll(
      /\{\{\s*([\p{L}_][\p{L}\p{N}_.-]*)\s*\}\}|\{%\s*(\w[^%\n]*?)\s*%\}/gu,
    )
  ) {
    parts.push({ kind: "text", text: text.slice(at, index) });
    at = index + whole.length;
    const place = placeIn(path, text, index);
    if (tag === "split") parts.push({ kind: "split" });
    else if (name === undefined) throw new FlowError(`unknown tag ${whole}\n  ${place}\nThe only tag is {% split %}.`);
    else if (Object.hasOwn(locals, name) && locals[name] !== undefined) {
      parts.push({ kind: "value", value: locals[name] });
    } else if (GIVEN.has(name)) parts.push({ kind: "given", name: GIVEN.get(name)!, place });
    else {
      const known = [...GIVEN.keys(), ...Object.keys(locals).filter((key) => locals[key] !== undefined)];
      throw new FlowError(`no value is given for {{ ${name} }}\n  ${place}\nThe names here are: ${known.join(", ")}.`);
    }
  }
  return [...parts, { kind: "text", text: text.slice(at) }];
}
