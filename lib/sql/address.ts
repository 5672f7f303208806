// Works out which database a step means.
import { resolve } from "@std/path";
import { type Context, FlowError } from "../../mod.ts";
import { type ConnectionUrl, connectionUrls, decodeText } from "../api/extension.ts";
import type { Dialect } from "./driver.ts";

const DEFAULT_FILE = "flow.db";
const DATABASE_SCHEME =
  /^(sqlite|postgres|pg|psql|mysql|maria|mssql|sqlserver|oracle|duckdb|snowflake|redshift|bigquery|cockroach|clickhouse|libsql|jdbc|odbc|file)/i;

/** Where a database is: the absolute path of an SQLite file, or a PostgreSQL URL. */
export interface Address {
  readonly dialect: Dialect;
  readonly location: string;
}

/** Only the URL of something else, such as a web service, is plainly not. */
function mayBeDatabase({ text }: ConnectionUrl): boolean {
  return DATABASE_SCHEME.test(text) || !/^[a-z][\w+.-]*:\/\//i.test(text);
}

/** An indented line with the URL's place in flow.yaml, found by following its keys down the file. */
function citation(root: string, { origin }: ConnectionUrl): string {
  const path = /^flow\.yaml: (.*)/.exec(origin ?? "")?.[1];
  if (path === undefined) return origin ? `\n  ${origin}` : "";
  const text = decodeText(Deno.readFileSync(`${root}/flow.yaml`), "flow.yaml").replace(/(^|\s)#.*/g, "$1");
  let at = 0;
  path.split(".").forEach((key, depth) => {
    const pattern = new RegExp(`${depth === 0 ? "^" : "(?<![\\w-])"}["']?${RegExp.escape(key)}["']?\\s*:`, "gm");
    pattern.lastIndex = at;
    at = pattern.exec(text)?.index ?? at;
  });
  return `\n  flow.yaml:${text.slice(0, at).split("\n").length}  ${path}`;
}

function unusable(root: string, subject: string, url: ConnectionUrl | undefined): FlowError {
  const advice = !url
    ? ""
    : url.key !== "url"
    ? `\nWrite ${url.key} as url.`
    : url.text === ""
    ? "\nIt is empty. If it comes from a variable, give that a value."
    : url.text.includes("$")
    ? '\nA variable is written "${NAME}", with the braces.'
    : /^[^:=]+$/.test(url.text)
    ? `\nFor an SQLite file, write sqlite:${url.text}.`
    : "";
  return new FlowError(
    `${subject} needs a url that starts with sqlite: or postgres://${url ? citation(root, url) : ""}${advice}`,
  );
}

const warned = new Set<string>();

/** With no default connection, the tables go to flow.db only if flow.yaml does not seem to mean another database. */
function checkNoneIsMeant(ctx: Context, urls: readonly ConnectionUrl[]): void {
  const meant = urls.filter(mayBeDatabase);
  if (meant.length === 0) return;
  if (meant.length === 1) throw unusable(ctx.root, `the connection ${meant[0]!.connection}`, meant[0]);
  const message = `flow.yaml has more than one database, and no default_connection${
    meant.map((url) => citation(ctx.root, url)).join("")
  }\nAdd a default_connection, or give the step a connection.`;
  if (isAbsent({ dialect: "sqlite", location: resolve(ctx.root, DEFAULT_FILE) })) throw new FlowError(message);
  if (!warned.has(message)) ctx.log.warn(`${DEFAULT_FILE} is used, since ${message}`);
  warned.add(message);
}

export function addressOf(ctx: Context, connection: string | undefined): Address {
  const settings = ctx.connection(connection);
  const { urls, chosen } = connectionUrls();
  const name = connection ?? chosen;
  if (name === undefined) checkNoneIsMeant(ctx, urls);
  const url = name === undefined ? `sqlite:${DEFAULT_FILE}` : settings.url;
  const subject = name === "--db" ? name : `the connection ${name}`;
  if (typeof url === "string" && /^postgres(ql)?:\/\//.test(url)) return { dialect: "postgres", location: url };
  const path = typeof url === "string" ? /^sqlite:(?:\/\/)?(.+)$/s.exec(url)?.[1] : undefined;
  if (!path || /\$\{|(^|\/)\$[A-Z_]+(\/|$)/.test(path)) {
    throw unusable(ctx.root, subject, urls.find((other) => other.connection === name));
  }
  if (path.includes(":memory:")) {
    throw new FlowError(`${subject} must be a file: each step has a connection of its own`);
  }
  const location = resolve(ctx.root, path);
  if (location.includes("/.flowcache/")) {
    throw new FlowError(`${subject} lies in .flowcache, which may be deleted at any time`);
  }
  return { dialect: "sqlite", location };
}

/** A URL without its user and its query, as it may be stored or shown. */
export function withoutSecrets(url: string): string {
  return url.replace(/\/\/.*@/, "//").replace(/(?<=:\/\/.*)\?.*/, "");
}

/** Asking whether something is there must not create the file. */
export function isAbsent({ dialect, location }: Address): boolean {
  try {
    return dialect === "sqlite" && !Deno.statSync(location);
  } catch {
    return true;
  }
}
