// Turns fragments into the text and values that a database takes.
import { FlowError } from "../../mod.ts";
import type { Dialect, Statement, Value } from "./driver.ts";
import { Fragment, isSource, type Names, partsOf, type Place } from "./fragment.ts";
import { isComment, OPAQUE } from "./lexer.ts";
import { isProduction, isTable, isWritten, type Naming, type Table } from "./table.ts";
import { literalOf, placeholderOf, toValue } from "./values.ts";

const SLOT = "\0";
const TAKES_PARAMETERS = /^[\s(]*(select|insert|update|delete|with|values|replace|merge)\b/i;
const BEFORE_A_WRITTEN_TABLE =
  /\b(into|update(\s+or\s+\w+)?|delete\s+from|truncate|(table|view)(\s+if(\s+not)?\s+exists)?|index\s[^;]*\son)(\s+only)?\s*([\w\0.]+[\s*]*,\s*(only\s+)?)*$/i;
/** SQLite's limit; PostgreSQL takes twice as many. */
export const MOST_PARAMETERS = 32766;
const LONGEST_POSTGRES_NAME = 63;

/** One statement, or several that were written as one text. */
export interface Rendered extends Statement {
  /** With its values written out. */
  readonly literal: string;
  readonly isSingle: boolean;
  /** The `file:line` of an offset in `text`. */
  placeAt(offset: number): string | undefined;
}

export function isTooLong(name: string, dialect: Dialect): boolean {
  return dialect === "postgres" && new TextEncoder().encode(name).length > LONGEST_POSTGRES_NAME;
}

export function quote(name: string, dialect: Dialect): string {
  if (isTooLong(name, dialect)) {
    throw new FlowError(`PostgreSQL would cut the name ${name} to ${LONGEST_POSTGRES_NAME} bytes\nShorten it.`);
  }
  return `"${name.replaceAll('"', '""')}"`;
}

/** SQLite has no schemas, so there one that is not the default is a part of the name. */
export function sqliteNameOf({ name, schema }: Table): string {
  return schema === undefined || schema === "main" || schema === "public" ? name : `${schema}.${name}`;
}

export function quoteTable(table: Table, dialect: Dialect): string {
  if (dialect === "sqlite") return quote(sqliteNameOf(table), dialect);
  return (table.schema === undefined ? "" : `${quote(table.schema, dialect)}.`) + quote(table.name, dialect);
}

/** SQL without its comments, and with a slot for each quoted part, which goes to `quoted`. */
function codeOf(text: string, quoted: string[]): string {
  return text.replace(OPAQUE, (token) => isComment(token) ? " " : (quoted.push(token), SLOT));
}

/** SQL without its comments and layout, so that reformatting it is no change. */
export function essenceOf(text: string): string {
  const quoted: string[] = [];
  const code = codeOf(text, quoted).replace(/\s+/g, " ").replace(/ ?([(),;=<>!+*/%|&^~:.[\]-]) ?/g, "$1");
  return JSON.stringify([code.replace(/^ |[ ;]+$/g, ""), quoted]);
}

/** A value, or a name that is quoted already. */
type Filling = { readonly value: Value } | { readonly name: string };

/** A statement while it is put together. */
interface Draft {
  /** With a slot for each filling. */
  template: string;
  readonly fillings: Filling[];
  /** Where the text from each offset on was typed. */
  readonly origins: { offset: number; place: Place }[];
}

/** `filled` is what stands in each slot of the text that `offset` counts in. */
function placeIn({ template, origins }: Draft, filled: readonly string[], offset: number): string | undefined {
  let at = template.search(/\S/);
  for (let [left, slot] = [offset, 0]; at < template.length; at++) {
    left -= template[at] === SLOT ? filled[slot++]?.length ?? 0 : 1;
    if (left < 0) break;
  }
  for (const { offset, place } of origins.filter((origin) => origin.offset <= at).reverse()) {
    const found = place(template.slice(offset, at).split("\n").length - 1);
    if (found) return found;
  }
}

function finish(draft: Draft, dialect: Dialect): Rendered | undefined {
  const { template, fillings } = draft;
  const shown = fillings.map((filling) => "name" in filling ? filling.name : () => literalOf(filling.value, dialect));
  const textOf = (at: number) => typeof shown[at] === "string" ? shown[at] : shown[at]!();
  // Inside quotes or a comment, a value could end them and be read as SQL.
  const commented = new Set<number>();
  let hasBody = false;
  const code = template.replace(OPAQUE, (token: string, dollar: string | undefined, offset: number) => {
    const first = token.includes(SLOT) ? template.slice(0, offset).split(SLOT).length - 1 : 0;
    for (let at = first; at < first + token.split(SLOT).length - 1; at++) {
      if (isComment(token)) commented.add(at);
      else if (dollar && !textOf(at).includes("$")) hasBody = true;
      else {throw new FlowError(
          `a value stands inside quotes in SQL: ${
            token.replaceAll(SLOT, "${…}").slice(0, 60)
          }\nLeave them out: flow quotes it.`,
        );}
    }
    return isComment(token) ? " " : "x";
  });
  if (/^[\s;]*$/.test(code)) return undefined;

  const isSingle = !/;\s*[^\s;]/.test(code);
  const binds = isSingle && !hasBody && TAKES_PARAMETERS.test(code) && fillings.length <= MOST_PARAMETERS;
  const values: Value[] = [];
  const filled = (bound: boolean) =>
    fillings.map((filling, at) =>
      commented.has(at)
        ? ""
        : bound && "value" in filling
        ? placeholderOf(filling.value, values.push(filling.value), dialect)
        : textOf(at)
    );
  const fill = (texts: readonly string[]) => {
    let at = 0;
    // A last semicolon would keep the statement from standing inside another.
    return template.trim().replace(/;(\s*(--[^\n'"]*)?)*$/, "").replaceAll(SLOT, () => texts[at++]!);
  };
  const texts = filled(binds);
  return {
    text: fill(texts),
    placeAt: (offset) => placeIn(draft, texts, offset),
    values,
    isSingle,
    get literal() {
      return fill(filled(false));
    },
  };
}

/** Turns fragments into statements for one database and profile. */
export class Renderer {
  /** Inside a step: its names, the value of each source, and the table that a mention of its own stands for. */
  step: { names: Names; valueOf(source: unknown): unknown; ownTable(mentioned: Table): Table | undefined } | undefined;

  /** Each table that it has put into a statement, as it was given and as the profile spells it. */
  readonly mentioned: { given: Table; table: Table }[] = [];

  /** `respelt` has another quoted name to write in the place of some. */
  constructor(readonly dialect: Dialect, readonly naming: Naming, readonly respelt?: ReadonlyMap<string, string>) {}

  render(fragment: Fragment): Rendered[] {
    const { dialect, naming, step } = this;
    const statements: Draft[] = [{ template: "", fillings: [], origins: [] }];
    const add = (text: string, filling?: Filling) => {
      if (!filling && text.includes(SLOT)) throw new FlowError("SQL cannot hold a NUL character");
      statements.at(-1)!.template += text;
      if (filling) statements.at(-1)!.fillings.push(filling);
    };
    const addValue = (value: unknown): void => {
      if (value instanceof Fragment) return addFragment(value);
      if (isSource(value)) {
        if (!step) {
          throw new FlowError("a step cannot stand in SQL that runs inside another step\nPass it as an argument.");
        }
        return addValue(step.valueOf(value));
      }
      if (!isTable(value)) return add(SLOT, { value: toValue(value, "a value in SQL") });
      const table = step?.ownTable(value) ?? (isWritten(value) ? naming.target(value) : naming.source(value));
      if (isProduction(table) && BEFORE_A_WRITTEN_TABLE.test(codeOf(statements.at(-1)!.template, []))) {
        naming.writable(table, "written to");
      }
      this.mentioned.push({ given: value, table });
      const name = quoteTable(table, dialect);
      add(SLOT, { name: this.respelt?.get(name) ?? name });
    };
    const addFragment = (inner: Fragment) => {
      for (const part of partsOf(inner)) {
        if (part.kind === "text" && part.place) {
          statements.at(-1)!.origins.push({ offset: statements.at(-1)!.template.length, place: part.place });
        }
        if (part.kind === "text") add(part.text);
        else if (part.kind === "spelled") add(part.text[dialect]);
        else if (part.kind === "identifier") add(SLOT, { name: quote(part.name, dialect) });
        else if (part.kind === "value") addValue(part.value);
        else if (part.kind === "split") statements.push({ template: "", fillings: [], origins: [] });
        else if (part.kind === "given" && step) addValue(step.names[part.name]);
        else if (part.kind === "given") {
          throw new FlowError(`only an SQL step gives this name a value\n  ${part.place}`);
        }
      }
    };
    addFragment(fragment);
    return statements.flatMap((draft) => finish(draft, dialect) ?? []);
  }

  /** For a query or an expression. */
  renderOne(fragment: Fragment, what: string): Rendered {
    const [first, ...others] = this.render(fragment);
    if (!first?.isSingle || others.length > 0) throw new FlowError(`${what} must be exactly one statement`);
    return first;
  }
}
