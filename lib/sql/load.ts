// Puts records into a table, and makes the table if it is missing.
import { type Context, FlowError } from "../../mod.ts";
import { Catalog } from "./catalog.ts";
import type { Connection } from "./connection.ts";
import type { Row } from "./driver.ts";
import { quote, quoteTable } from "./render.ts";
import { Batch, fieldOf, inserter, type Writer } from "./row_writers.ts";
import type { Rows } from "./steps.ts";
import { type Table, titleOf } from "./table.ts";

/** Each holds the values of those before it. */
const WIDENING = ["BIGINT", "NUMERIC", "DOUBLE PRECISION", "TEXT"];

function typeOf(value: unknown): string | undefined {
  if (value === null) return undefined;
  if (typeof value === "string" || value instanceof URL) return "TEXT";
  if (typeof value === "number") return Number.isSafeInteger(value) ? "BIGINT" : "DOUBLE PRECISION";
  if (typeof value === "bigint") return BigInt.asIntN(64, value) === value ? "BIGINT" : "NUMERIC";
  if (typeof value === "boolean") return "BOOLEAN";
  return value instanceof Date ? "TIMESTAMP" : value instanceof Uint8Array ? "BLOB" : "JSON";
}

/** A table whose types follow the rows, since the last of a million may be the first with a fraction. */
class NewTable implements Writer {
  readonly width: number;
  readonly #types: (string | undefined)[] = [];
  #made: { types: string[]; writer: Writer } | undefined;

  constructor(readonly table: Table, readonly fields: readonly string[]) {
    this.width = fields.length;
    if (this.width === 0) throw new FlowError(`${titleOf(table)} cannot be made from a row without fields`);
  }

  fit(row: Row): void {
    this.fields.forEach((field, at) => {
      const [before, type] = [this.#types[at], typeOf(row[field])];
      if (type === undefined || type === before) return;
      if (before !== undefined && !(WIDENING.includes(before) && WIDENING.includes(type))) {
        throw new FlowError(`the field ${field} is ${type} here, but ${before} in an earlier row`);
      }
      if (before === undefined || WIDENING.indexOf(type) > WIDENING.indexOf(before)) this.#types[at] = type;
    });
  }

  /** Makes the table, or changes it, to take the rows so far. */
  async shape(connection: Connection): Promise<void> {
    const { dialect } = connection;
    const spelled = (type = "TEXT") => dialect === "postgres" && type === "BLOB" ? "BYTEA" : type;
    const types = this.fields.map((_, at) => spelled(this.#types[at]));
    if (String(types) === String(this.#made?.types)) return;
    const [table, names] = [quoteTable(this.table, dialect), this.fields.map((name) => quote(name, dialect))];
    const create = `CREATE TABLE ${table} (${names.map((name, at) => `${name} ${types[at]}`).join(", ")})`;
    const changes = names.map((name, at) => `ALTER ${name} TYPE ${types[at]} USING ${name}::${types[at]}`);
    await connection.script(
      !this.#made
        ? create
        : dialect === "postgres"
        ? `ALTER TABLE ${table} ${changes.join(", ")}`
        : `CREATE TEMP TABLE flow_loaded AS SELECT * FROM ${table}; DROP TABLE ${table}; ${create};
           INSERT INTO ${table} SELECT * FROM flow_loaded; DROP TABLE flow_loaded`,
    );
    // A prepared statement keeps the types that it was made for, and is known by its text.
    const writer = inserter(dialect, this.table, this.fields.map((name) => ({ name })), ` -- ${types}`);
    this.#made = { types, writer };
  }

  statements: Writer["statements"] = (values) => this.#made!.writer.statements(values);
}

/** To be called in a transaction. */
export async function load(connection: Connection, ctx: Context, target: Table, rows: Rows): Promise<void> {
  const blame = (number: number, cause: unknown) =>
    new FlowError(`at row ${number} for ${titleOf(target)}: ${(cause as Error).message}`, { cause });
  // A temporary table is not in the catalog, but has columns.
  const isMissing = (await new Catalog(connection).columns(target)).length === 0;
  let fields: string[] = [];
  let made: NewTable | undefined;
  let batch: Batch<number> | undefined;
  const flush = async () => (await made?.shape(connection), await batch?.flush());
  let number = 0;
  for await (const row of rows) {
    number++;
    if (!batch) {
      fields = Object.keys(row);
      made = isMissing ? new NewTable(target, fields) : undefined;
      batch = new Batch(
        connection,
        made ?? inserter(connection.dialect, target, fields.map((name) => ({ name }))),
        blame,
      );
    }
    let isFull;
    try {
      const extra = Object.keys(row).find((name) => !fields.includes(name));
      if (extra !== undefined) throw new FlowError(`it has the field ${extra}, which the first row lacks`);
      isFull = batch.add(number, fields.map((field) => fieldOf(row, field)));
      made?.fit(row);
    } catch (error) {
      throw blame(number, error);
    }
    if (!isFull) continue;
    await flush();
    await new Promise((resolve) => setImmediate(resolve));
    ctx.signal.throwIfAborted();
  }
  await flush();
  if (isMissing && number === 0) ctx.log.warn(`${titleOf(target)} is not made, since no row gives its columns`);
}
