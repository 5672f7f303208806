// Tables, and how a profile spells them.
import { type Config, FlowError } from "../../mod.ts";

export interface Table {
  readonly name: string;
  readonly schema?: string;
}

/**
 * - `declared`: as the buildfile names it, so the profile is still to rename it.
 * - `written`: declared, and mentioned as one to write to.
 * - `exact`: as the database names it.
 * - `production`: exact, and only to be read.
 */
type Spelling = "declared" | "written" | "exact" | "production";

/** A table is known by identity, so that no JSON value can pass for one. */
const spellings = new WeakMap<Table, Spelling>();

function make(spelling: Spelling, name: string, schema: string | undefined): Table {
  const made = Object.freeze(schema === undefined ? { name } : { name, schema });
  spellings.set(made, spelling);
  return made;
}

export function checkIdentifier(name: unknown, what: string): string {
  if (typeof name === "string" && name !== "" && !name.includes("\0")) return name;
  throw new FlowError(`${what} must be non-empty text, not ${Deno.inspect(name)}`);
}

/**
 * A table by the name that it has in production. A profile may rename it.
 *
 * ```ts
 * sql`SELECT count(*) FROM ${table("orders", "sales")}`;
 * ```
 */
export function table(name: string, schema?: string): Table {
  if (schema !== undefined) checkIdentifier(schema, "a schema's name");
  return make("declared", checkIdentifier(name, "a table's name"), schema);
}

/** The table that `name` or `schema.name` means. */
export function tableTitled(title: unknown): Table {
  const [, schema, name] = /^(?:([^.]+)\.(?=.))?(.*)$/s.exec(checkIdentifier(title, "a table's name"))!;
  return table(name!, schema);
}

/** What steps read and write may be anything, such as a URL with its password. */
export function mayBeTable(resource: string): boolean {
  return !resource.includes("://");
}

export function writtenTable({ name, schema }: Table): Table {
  return make("written", name, schema);
}

export function exactTable({ name, schema }: Table): Table {
  return make("exact", name, schema);
}

export function isTable(value: unknown): value is Table {
  return spellings.has(value as Table);
}

export function isDeclared(table: Table): boolean {
  return (spellings.get(table) ?? "declared") === "declared" || isWritten(table);
}

export function isWritten(table: Table): boolean {
  return spellings.get(table) === "written";
}

export function isProduction(table: Table): boolean {
  return spellings.get(table) === "production";
}

/** `name` or `schema.name`: for messages, and as the resource that steps read and write. */
export function titleOf({ name, schema }: Table): string {
  return schema === undefined ? name : `${schema}.${name}`;
}

export function asTable(value: unknown, what: string): Table {
  if (typeof (value as Table | undefined)?.name === "string") return value as Table;
  throw new FlowError(`${what} must be a table("…") or a step that yields one, not ${Deno.inspect(value)}`);
}

/** How a profile spells tables. */
export class Naming {
  constructor(readonly profile: Config) {}

  #affix(name: string, kind: "table" | "schema"): string {
    const [prefix, suffix] = ["prefix", "suffix"].map((end) => String(this.profile[`${kind}_${end}`] ?? ""));
    return (prefix && prefix.replace(/_?$/, "_")) + name + (suffix && suffix.replace(/^_?/, "_"));
  }

  #isFromProduction(table: Table): boolean {
    return (this.profile.from_prod as string[] | undefined ?? []).some((glob) => {
      const pattern = new RegExp(
        `^${glob.split("*").map((text) => text.split("?").map(RegExp.escape).join(".")).join(".*")}$`,
        "s",
      );
      return pattern.test(table.name) || pattern.test(titleOf(table));
    });
  }

  #renamed({ name, schema }: Table): Table {
    const affixed = this.#affix(schema ?? "public", "schema");
    return make("exact", this.#affix(name, "table"), affixed === "public" ? schema : affixed);
  }

  /** The table to read. */
  source(table: Table): Table {
    if (!isDeclared(table)) return table;
    return this.#isFromProduction(table) ? make("production", table.name, table.schema) : this.#renamed(table);
  }

  /** The table to make or fill. */
  target(table: Table): Table {
    if (!isDeclared(table)) return this.writable(table, "written to");
    const renamed = this.#renamed(table);
    return titleOf(renamed) === titleOf(table) ? this.writable(this.source(table), "written to") : renamed;
  }

  /** `what` is about to be done to a table that is also read. */
  writable(table: Table, what: string): Table {
    if (!isProduction(table)) return table;
    throw new FlowError(
      `${
        titleOf(table)
      } is a production table (from_prod in the profile ${this.profile.name}), so it cannot be ${what}\n` +
        "Copy it with createTableSql(), and work on the copy.",
    );
  }
}
