// What a database says of its own tables.
import type { Connection } from "./connection.ts";
import { mentions } from "./lexer.ts";
import { isTooLong, quote, quoteTable, sqliteNameOf } from "./render.ts";
import { exactTable, type Table } from "./table.ts";

export interface Relation {
  /** As `DROP` spells it. */
  readonly kind: "TABLE" | "VIEW" | "MATERIALIZED VIEW" | "FOREIGN TABLE";
  /** What it was made from, for one that can have no index. */
  readonly text: string | null;
}

const defaultSchemas = new WeakMap<Connection, unknown>();

export class Catalog {
  readonly #isSqlite: boolean;

  constructor(readonly connection: Connection) {
    this.#isSqlite = connection.dialect === "sqlite";
  }

  /** Asks one of two queries, each with the table as `$1`. */
  async #ask<T>(table: Table, sqlite: string, postgres: string, ...more: string[]): Promise<T[]> {
    if ([table.name, table.schema ?? ""].some((part) => isTooLong(part, this.connection.dialect))) return [];
    const name = this.#isSqlite ? sqliteNameOf(table) : quoteTable(table, "postgres");
    return await this.connection.query(this.#isSqlite ? sqlite : postgres, name, ...more) as T[];
  }

  async #names(table: Table, sqlite: string, postgres: string): Promise<string[]> {
    return (await this.#ask<{ name: string }>(table, sqlite, postgres)).map(({ name }) => name);
  }

  async relation(table: Table): Promise<Relation | undefined> {
    if (this.#isSqlite) {
      // These are looked up by name, where sqlite_master is read from end to end. Only a plain table has an index.
      if ((await this.indexes(table)).length > 0) return { kind: "TABLE", text: null };
      if ((await this.columns(table).catch(() => undefined))?.length === 0) return undefined;
    }
    return (await this.#ask<Relation>(
      table,
      `SELECT upper(type) AS kind, iif(rootpage = 0, sql, NULL) AS text FROM sqlite_master
       WHERE name = $1 COLLATE NOCASE AND type IN ('table', 'view')`,
      `SELECT CASE relkind WHEN 'v' THEN 'VIEW' WHEN 'm' THEN 'MATERIALIZED VIEW' WHEN 'f' THEN 'FOREIGN TABLE' ELSE 'TABLE' END AS kind,
         CASE relkind WHEN 'v' THEN pg_get_viewdef(oid) WHEN 'f' THEN '' END AS text
       FROM pg_class WHERE oid = to_regclass($1) AND relkind IN ('r', 'p', 'v', 'm', 'f')`,
    ))[0];
  }

  /** Gives whether another spelling means this table. */
  async matcherFor(table: Table): Promise<(other: Table) => boolean> {
    if (this.#isSqlite) return (other) => sqliteNameOf(other) === sqliteNameOf(table);
    if (!defaultSchemas.has(this.connection)) {
      const [row] = await this.connection.query("SELECT current_schema()::text AS schema");
      defaultSchemas.set(this.connection, row!.schema);
    }
    const schema = defaultSchemas.get(this.connection);
    return (other) => other.name === table.name && (other.schema ?? schema) === (table.schema ?? schema);
  }

  columns(table: Table): Promise<{ name: string; type: string }[]> {
    return this.#ask(
      table,
      "SELECT name, type FROM pragma_table_xinfo($1)",
      `SELECT attname::text AS name, atttypid::regtype::text AS type FROM pg_attribute
       WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped ORDER BY attnum`,
    );
  }

  isSameColumn(a: string, b: string): boolean {
    return this.#isSqlite ? a.toLowerCase() === b.toLowerCase() : a === b;
  }

  /** Those of `names` that the table has. */
  async columnsAmong(table: Table, names: readonly string[]): Promise<string[]> {
    const present = await this.columns(table);
    return names.filter((name) => present.some((column) => this.isSameColumn(column.name, name)));
  }

  /** The indexes that keep SQLite from dropping a column. PostgreSQL drops them with it. */
  async indexesOn(table: Table, column: string): Promise<string[]> {
    if (!this.#isSqlite) return [];
    const query = `SELECT DISTINCT l.name FROM pragma_index_list($1) l, pragma_index_info(l.name) i
      WHERE l.origin = 'c' AND i.name = $2 COLLATE NOCASE`;
    return (await this.#ask<{ name: string }>(table, query, "", column)).map(({ name }) => name);
  }

  indexes(table: Table): Promise<string[]> {
    return this.#names(
      table,
      "SELECT name FROM pragma_index_list($1)",
      "SELECT relname::text AS name FROM pg_index JOIN pg_class ON oid = indexrelid WHERE indrelid = to_regclass($1)",
    );
  }

  /** Whether the table's own keys find a row by these columns without a scan. */
  async hasKeyOn(table: Table, columns: readonly string[]): Promise<boolean> {
    if (this.#isSqlite) {
      const where = columns.map((name) => `${quote(name, "sqlite")} = 0`).join(" AND ");
      const plan = await this.connection.query(
        `EXPLAIN QUERY PLAN SELECT 1 FROM ${quoteTable(table, "sqlite")} WHERE ${where}`,
      );
      return plan.some(({ detail }) => /^SEARCH/.test(String(detail)) && !/flow_mark_/.test(String(detail)));
    }
    const leading = await this.#names(
      table,
      "",
      `SELECT attname::text AS name FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
       WHERE indrelid = to_regclass($1) AND indisunique AND indpred IS NULL`,
    );
    return leading.some((name) => columns.includes(name));
  }

  /** Other tables whose foreign keys point at it. */
  referrers(table: Table): Promise<string[]> {
    return this.#names(
      table,
      `SELECT DISTINCT m.name FROM sqlite_master m, pragma_foreign_key_list(m.name) k
       WHERE m.type = 'table' AND k."table" = $1 COLLATE NOCASE AND m.name != k."table" COLLATE NOCASE`,
      "SELECT DISTINCT conrelid::regclass::text AS name FROM pg_constraint WHERE confrelid = to_regclass($1) AND conrelid != confrelid",
    );
  }

  /** The views on a table, or on some of its columns. SQLite keeps no account of that, so there it goes by their text. */
  async viewsOn(table: Table, columns?: readonly string[]): Promise<Table[]> {
    if (this.#isSqlite) {
      const query = "SELECT name, sql AS text FROM sqlite_master WHERE type = 'view' AND name != $1";
      return (await this.#ask<{ name: string; text: string }>(table, query, "")).filter(({ text }) =>
        mentions(text, quoteTable(table, "sqlite")) && (columns?.some((name) => mentions(text, name)) ?? true)
      ).map(({ name }) => exactTable({ name }));
    }
    const rows = await this.#ask<{ name: string; schema: string | null; column: string | null }>(
      table,
      "",
      `SELECT DISTINCT v.relname::text AS name, v.relnamespace::regnamespace::text AS schema, attname::text AS "column"
       FROM pg_depend d JOIN pg_rewrite r ON r.oid = d.objid JOIN pg_class v ON v.oid = r.ev_class
       LEFT JOIN pg_attribute ON attrelid = d.refobjid AND attnum = d.refobjsubid
       WHERE d.refobjid = to_regclass($1) AND v.oid != d.refobjid AND v.relkind = 'v'`,
    );
    const unquoted = (name: string) => name.replace(/^"(.*)"$/s, (_, inner) => inner.replaceAll('""', '"'));
    return rows.filter(({ column }) => columns?.includes(column!) ?? true)
      .map(({ name, schema }) => exactTable({ name, schema: unquoted(schema!) }));
  }
}
