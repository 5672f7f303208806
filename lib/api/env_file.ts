// The files that `.env(".env")` loads.
import { FlowError } from "../util/errors.ts";
import { absolute } from "../util/paths.ts";
import { addSecret, addUrlSecret, soundsSecret } from "../util/secrets.ts";
import { decodeText } from "../util/text_files.ts";
import { expandVariables } from "../util/variables.ts";
import { specOf } from "./files.ts";
import { noteLook } from "./looks.ts";
import { program } from "./program.ts";
import { warn } from "./warnings.ts";

const BLANK = /[ \t]*(?:#.*)?(?:\n|$)/y;
const ASSIGNMENT =
  /[ \t]*(?:export[ \t]+)?([\w.-]+)[ \t]*=(?:[ \t]*'([^']*)'|[ \t]*"((?:\\[^]|[^"\\])*)"|(?![ \t]*['"])(.*?)(?=[ \t]+#|$))/my;
/** It is a variable only if one of that name is set, since passwords hold dollars too. */
const WITHOUT_BRACES = /(?<!\$)\$([A-Za-z]\w*)/g;
const ESCAPES: Record<string, string> = { n: "\n", r: "\r", t: "\t" };

/** Whether an argument of `.env()` is a path, as `.env.local`, `prod.env` and `config/vars` are, and not a name. */
export function isEnvFile(text: string): boolean {
  return /\/|^\.|(^|\.)env\.|\.env$/.test(text);
}

function parse(text: string, path: string, earlier: Readonly<Record<string, string | undefined>>) {
  const values = new Map<string, string>();
  let at = 0;
  const take = (pattern: RegExp) => {
    pattern.lastIndex = at;
    const match = pattern.exec(text);
    if (match) at = pattern.lastIndex;
    return match;
  };
  while (at < text.length) {
    if (take(BLANK)) continue;
    const start = at;
    // The line is not quoted in a message, since it may hold a password.
    const refuse = (problem: string, advice: string): never => {
      throw new FlowError(`${problem}\n  ${path}:${text.slice(0, start).split("\n").length}\n${advice}`);
    };
    const [, name, single, double, bare] = take(ASSIGNMENT) ?? [];
    if (name === undefined || !take(BLANK)) {
      return refuse(`a line of ${path} is not NAME=value`, "Close its quotes, or start it with # to leave it out.");
    }
    const get = (other: string) => Deno.env.get(other) ?? values.get(other) ?? earlier[other];
    const expand = (part: string) =>
      expandVariables(part.replace(WITHOUT_BRACES, (all, other) => get(other) === undefined ? all : `\${${other}}`), {
        get,
        missing: (other) =>
          refuse(`${path} needs the variable ${other}, which is not set`, `Set it, or write \${${other}:-}.`),
      });
    const unescaped = double?.split(/\\([nrt"\\$])/).map((part, at) => at % 2 ? ESCAPES[part] ?? part : expand(part));
    values.set(name, Deno.env.get(name) ?? single ?? unescaped?.join("") ?? expand(bare!.trim()));
  }
  return values;
}

/** The variables that a file sets. One that the environment has keeps that value. */
export function readEnvFile(given: string, earlier: Readonly<Record<string, string | undefined>>): Map<string, string> {
  const { path } = specOf(given);
  const call = `.env(${JSON.stringify(given)})`;
  let bytes;
  try {
    bytes = Deno.readFileSync(absolute(program.root, path));
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) {
      throw new FlowError(`${call} cannot read ${path}: ${(error as Error).message.replace(/ \(os error.*/s, "")}`);
    }
    warn({
      problem: `${call} sets nothing, since there is no file ${path}`,
      advice: `If it may be absent, write .env(...glob(${JSON.stringify(given)})).`,
    });
  }
  noteLook(call, [path], bytes ? [path] : []);
  const values = parse(bytes ? decodeText(bytes, path) : "", path, earlier);
  for (const [name, value] of values) (soundsSecret(name) ? addSecret : addUrlSecret)(value);
  return values;
}
