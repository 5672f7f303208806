// Reads YAML so that each scalar keeps its text.
import { parse } from "@std/yaml";
import { Setting } from "../graph/config.ts";
import { decodeText } from "../util/text_files.ts";
import { isRecord } from "../util/collections.ts";
import { FlowError, messageOf } from "../util/errors.ts";
import { addSecret } from "../util/secrets.ts";
import { expandVariables } from "../util/variables.ts";
import { SETTINGS_FILE } from "./settings.ts";

/** A YAML document whose scalars keep their text. An empty value is undefined. */
export type Tree = Setting | undefined | Tree[] | { [key: string]: Tree };

function scalar(text: string, typed: unknown, path: string): Setting {
  const origin = `${SETTINGS_FILE}: ${path}`;
  let problem: string | undefined;
  const expanded = expandVariables(text, {
    get(name) {
      const value = Deno.env.get(name);
      if (value !== undefined) addSecret(value);
      return value;
    },
    missing(name, reason) {
      problem ??= `${origin} needs the variable ${name}, which is not set\n${reason || "Set it in the environment."}`;
      return "";
    },
  });
  // Nobody who types 010 or 1.10 means 8 or 1.1.
  const isAsTyped = expanded !== text || typed === undefined || (typeof typed === "number" && String(typed) !== text);
  return new Setting(expanded, isAsTyped ? expanded : typed, origin, problem);
}

function combine(texts: unknown, typed: unknown, path: string, depth: number): Tree {
  if (depth > 20) {
    throw new FlowError(`${SETTINGS_FILE}: ${path.split(".")[0]} is nested too deeply, or contains itself`);
  }
  if (texts === null || texts === undefined || typed === null) return undefined;
  if (typeof texts !== "object") return scalar(String(texts), typed, path);
  const inner = (item: unknown, key: string | number, at: string) =>
    combine(item, (typed as Record<string, unknown> | undefined)?.[key], at, depth + 1);
  if (Array.isArray(texts)) return texts.map((item, at) => inner(item, at, `${path}[${at}]`));
  const own = Object.entries(texts).map(([key, item]) =>
    [key, inner(item, key, path ? `${path}.${key}` : key)] as const
  );
  // `<<` merges mappings in: the first of them wins, and the mapping's own keys win over all.
  const merged = [own.find(([key]) => key === "<<")?.[1]].flat().reverse().flatMap((tree) =>
    isRecord(tree) ? Object.entries(tree) : []
  );
  return Object.fromEntries([...merged, ...own.filter(([key]) => key !== "<<")]) as Tree;
}

const TAG = /(?<=(?:^|[:-][ \t]|[[{,]|&[\w-]+[ \t])[ \t]*)!!(int|float|bool|null|timestamp|merge)(?=\s)/gm;

/** The document as text alone, and with its types. */
function parseTwice(text: string): unknown[] {
  try {
    return [parse(text, { schema: "failsafe" }), parse(text, { schema: "core" })];
  } catch {
    // The first schema knows no tag but `!!str`. The second lacks two of YAML 1.1, and refuses `!!int 5`.
    const nearest: Record<string, string> = { int: "!!float", timestamp: "!!str", merge: "!!str" };
    const typed = text.replace(TAG, (tag, name: string) => nearest[name] ?? tag);
    return [parse(text.replace(TAG, "!!str"), { schema: "failsafe" }), parse(typed, { schema: "core" })];
  }
}

export function parseTree(bytes: Uint8Array): Tree {
  const text = decodeText(bytes, SETTINGS_FILE);
  let documents;
  try {
    documents = parseTwice(text);
  } catch (error) {
    // The rest of the parser's message quotes the file, which may hold a password.
    const [, what = messageOf(error).split("\n")[0], line] = /^(.*?) at line (\d+)/.exec(messageOf(error)) ?? [];
    const hint = /^ *\t/m.test(text)
      ? "\nIndent with spaces, not tabs."
      : /unknown tag|Cannot resolve/i.test(what!)
      ? "\nThe tags are !!str, !!int, !!float, !!bool, !!null, !!timestamp, !!seq and !!map. Quote text that starts with !."
      : /[{[,].*[^"']\$\{/.test(text.split("\n")[Number(line) - 1] ?? "")
      ? '\nInside { } or [ ], put "${NAME}" in quotes.'
      : "";
    throw new FlowError(
      `${SETTINGS_FILE} is not valid YAML: ${what}${line ? `\n  ${SETTINGS_FILE}:${line}` : ""}${hint}`,
    );
  }
  return combine(documents[0], documents[1], "", 0);
}
