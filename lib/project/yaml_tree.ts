import { parse } from "@std/yaml";
import { Setting } from "../graph/config.ts";
import { decodeText } from "../util/text_files.ts";
import { isRecord } from "../util/collections.ts";
import { FlowError, messageOf } from "../util/errors.ts";
import { addSecret } from "../util/secrets.ts";
import { SETTINGS_FILE } from "./settings.ts";

/** A YAML document whose scalars keep their text. An empty value is undefined. */
export type Tree = Setting | undefined | Tree[] | { [key: string]: Tree };

function scalar(text: string, typed: unknown, path: string): Setting {
  const origin = `${SETTINGS_FILE}: ${path}`;
  let problem: string | undefined;
  const expanded = text.replace(/\$(\$?)\{([A-Za-z_]\w*)\}/g, (whole, escape: string, name: string) => {
    if (escape) return whole.slice(1);
    const value = Deno.env.get(name);
    if (value === undefined) {
      problem ??= `${origin} needs the variable ${name}, which is not set\nSet it in the environment.`;
    } else addSecret(value);
    return value ?? "";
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

export function parseTree(bytes: Uint8Array): Tree {
  const text = decodeText(bytes, SETTINGS_FILE);
  let documents;
  try {
    documents = [parse(text, { schema: "failsafe" }), parse(text, { schema: "core" })];
  } catch (error) {
    // The rest of the parser's message quotes the file, which may hold a password.
    const [, what = messageOf(error).split("\n")[0], line] = /^(.*?) at line (\d+)/.exec(messageOf(error)) ?? [];
    const hint = /^ *\t/m.test(text)
      ? "\nIndent with spaces, not tabs."
      : /[{[,].*[^"']\$\{/.test(text.split("\n")[Number(line) - 1] ?? "")
      ? '\nInside { } or [ ], put "${NAME}" in quotes.'
      : "";
    throw new FlowError(
      `${SETTINGS_FILE} is not valid YAML: ${what}${line ? `\n  ${SETTINGS_FILE}:${line}` : ""}${hint}`,
    );
  }
  return combine(documents[0], documents[1], "", 0);
}
