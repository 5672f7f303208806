// Puts the runtime's complaints about modules in the form of flow's own messages.
import { stripAnsiCode } from "@std/fmt/colors";
import { toFileUrl } from "@std/path";
import type { Scan } from "../imports/scan.ts";
import { FlowError } from "../util/errors.ts";
import { displayPath } from "../util/places.ts";
import { didYouMean } from "../util/suggest.ts";

const SQL_NOT_LOADED = 'a CommonJS module requires "flow/sql"\nThat works once the buildfile imports it too.';
const NO_PACKAGE = /not a dependency|Could not find (a matching )?package|not prefixed with/;
const NOT_FETCHED = "This binary downloads nothing. Put deno on PATH, or run `deno install` with " +
  '"vendor": true in deno.json.';

async function hintFor(message: string): Promise<string> {
  const missing = /module 'flow' does not provide an export named '(\w+)'/.exec(message)?.[1];
  if (missing) {
    const names = Object.keys(await import(import.meta.resolve("flow")));
    return didYouMean(missing, names, `If ${missing} is a type, write \`import type\`.`);
  }
  if (Deno.build.standalone && /Module not found: (npm|jsr|https?):/.test(message)) return `\n${NOT_FETCHED}`;
  return NO_PACKAGE.test(message) ? "\nA package must be named in deno.json, or installed in node_modules." : "";
}

/** A compiled binary names the module that is missing, but not the import that asked for it. */
function placeOfImport(message: string, scan: Scan): [url: string, line: number] | undefined {
  if (!/Module not found/.test(message) && !NO_PACKAGE.test(message)) return undefined;
  const wanted = /(?:not found: |["'])([^\s"']+)/.exec(message)?.[1];
  const culprit = scan.imports.find(({ specifier, url }) =>
    url ? url === wanted : specifier === wanted || specifier.startsWith(`${wanted}/`)
  );
  return culprit && [toFileUrl(culprit.importer).href, scan.lineOf(culprit)];
}

/** A compiled binary gives a syntax error as a dump of its parser's data. */
function readable(message: string): string {
  const dump = /ParseDiagnostic.*? path: "(.*?)".*? start: SourcePos\((\d+)\).*? kind: (\w+)(.*?), source:/s;
  const [, path, offset, kind, details] = dump.exec(message) ?? [];
  if (!path) return message;
  const url = `file://${path}`;
  const line = Deno.readFileSync(new URL(url)).subarray(0, Number(offset)).filter((byte) => byte === 10).length + 1;
  const words = kind!.replace(/(?<=[a-z])[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
  const tokens = details!.match(/"(?:\\.|[^"])*"/g)?.join(", got ") ?? "";
  return `SyntaxError: ${`${words} ${tokens}`.trim()} at ${url}:${line}:1`;
}

/** Gives any other error back as it is, such as one that the buildfile's own code has thrown. */
export async function asBuildfileError(error: unknown, scan: Scan): Promise<unknown> {
  if (!(error instanceof Error)) return error;
  const text = readable(stripAnsiCode(error.message).replace(/^TypeError: /, ""));
  if (text.includes("/sql_sync.js")) return new FlowError(SQL_NOT_LOADED);
  const hint = await hintFor(text);
  if (!(error instanceof TypeError || error instanceof SyntaxError || hint)) return error;
  const place = /\s+at (file:\/\/\S+?):(\d+):\d+/.exec(text);
  const scanned = placeOfImport(text, scan);
  if (!place && !scanned && !hint) return error;
  const [first, ...rest] = text.replace(place?.[0] ?? "", "").replace(/file:\/\/[^\s"']+/g, displayPath).split("\n");
  const stackPlace = /\(at (file:\/\/\S+?):(\d+):\d+\)|\n\s+at (file:\/\/\S+?):(\d+):\d+/.exec(error.stack ?? "");
  const [url, line] = place?.slice(1) ?? scanned ?? stackPlace?.slice(1).filter(Boolean) ?? [];
  const excerpt = rest.filter((row) => row.trim() !== "" && !/^\s*hint:/.test(row));
  return new FlowError([first, ...url ? [`  ${displayPath(url)}:${line}`] : [], ...excerpt].join("\n") + hint);
}
