// Finds the tables that a statement names, whether they were typed into it or put there by flow.
import type { Dialect } from "./driver.ts";
import { isComment, OPAQUE } from "./lexer.ts";
import { exactTable, type Table } from "./table.ts";

const PART = String.raw`(?:\0\d+\0|[\p{L}_][\p{L}\w$]*)`;
const NAME = String.raw`${PART}(?:\.${PART})?`;
const ALIAS = String.raw`(?:\s+(?:as\s+)?${PART})?`;
const pattern = (text: string) => new RegExp(text, "giu");

/** `FROM` in these is followed by no table that is read. */
const OTHER_FROM = /\b(delete|distinct)\s+from\b|\b(extract|substring|trim|overlay)\s*\([^()]*?\bfrom\b/gi;
const READ = pattern(String.raw`\b(?:from|join)(?=[\s(]+(?:only\s+)?((?:${NAME}${ALIAS}\s*,\s*)*${NAME}))`);
const WRITTEN = pattern(
  String.raw`\b(?:into|update(?:\s+or\s+\w+)?|delete\s+from|truncate(?:\s+table)?|` +
    String.raw`(?:drop|create)\s+table(?:\s+if(?:\s+not)?\s+exists)?)\s+(?:only\s+)?(${NAME})`,
);
/** A name that `WITH` gives hides a table of that name. */
const COMMON = pattern(
  String.raw`(?:\bwith|\brecursive|,)\s*(${PART})\s*(?:\([^()]*\)\s*|\s)as\s*(?:[a-z ]*materialized\s*)?\(`,
);

/** Some of the names may be no tables at all. */
export function tablesNamedIn(text: string, dialect: Dialect): { read: Table[]; written: Table[] } {
  const quoted: string[] = [];
  const code = text.replace(
    OPAQUE,
    (token) => isComment(token) ? " " : /^["`]/.test(token) ? `\0${quoted.push(token.slice(1, -1)) - 1}\0` : "''",
  );
  const tableOf = (typed: string) => {
    const [name, schema] = typed.split(".").reverse().map((part) =>
      part[0] === "\0" ? quoted[parseInt(part.slice(1))]! : dialect === "postgres" ? part.toLowerCase() : part
    );
    return exactTable({ name: name!, schema });
  };
  const all = (regExp: RegExp, within = code) => Array.from(within.matchAll(regExp), ([, names]) => names!);
  const hidden = all(COMMON).map((typed) => tableOf(typed).name.toLowerCase());
  const read = all(READ, code.replace(OTHER_FROM, " ")).flatMap((list) => list.split(","))
    .map((item) => tableOf(item.trim().split(/\s/)[0]!))
    .filter(({ name, schema }) => schema !== undefined || !hidden.includes(name.toLowerCase()));
  const isNamed = ({ name }: Table) => !/^(select|values|lateral|set|)$/i.test(name);
  return { read: read.filter(isNamed), written: all(WRITTEN).map(tableOf).filter(isNamed) };
}
