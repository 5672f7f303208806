// The statements that write rows, and batches of them.
import { FlowError } from "../../mod.ts";
import type { Connection } from "./connection.ts";
import type { Change, Dialect, Row, Value } from "./driver.ts";
import type { Job } from "./job.ts";
import { MOST_PARAMETERS, quote, quoteTable } from "./render.ts";
import { type Table, titleOf } from "./table.ts";
import { storedDates, toValue } from "./values.ts";

const ROWS_IN_A_STATEMENT = 500;
const BYTES_IN_A_BATCH = 4 * 1024 * 1024;

/** A way to write rows, each of which is `width` values. */
export interface Writer {
  readonly width: number;
  /** `values` holds a whole number of rows, end to end. */
  statements(values: Value[]): Change[];
  /** For statements that must each find one row: the table in which they look. */
  readonly updated?: Table;
}

export async function write(connection: Connection, writer: Writer, values: Value[]): Promise<void> {
  const statements = writer.statements(values);
  if (writer.updated) {
    for (const changed of await connection.runAll(statements)) {
      checkOneRow(changed, writer.updated);
    }
  } else for (const statement of statements) await connection.run(statement);
}

function placeholders(dialect: Dialect): () => string {
  let position = 0;
  return () => dialect === "sqlite" ? "?" : `$${++position}`;
}

/** `expression` is SQL; a column without one takes the row's next value. */
type Cell = { readonly name: string; readonly expression?: string };

function insertText(
  dialect: Dialect,
  table: Table,
  cells: readonly Cell[],
  rows: number,
  next = placeholders(dialect),
): string {
  if (cells.length === 0) return `INSERT INTO ${quoteTable(table, dialect)} DEFAULT VALUES`;
  const tuples = Array.from(
    { length: rows },
    () => `(${cells.map(({ expression }) => expression ?? next()).join(", ")})`,
  );
  return `INSERT INTO ${quoteTable(table, dialect)} (${
    cells.map(({ name }) => quote(name, dialect)).join(", ")
  }) VALUES ${tuples.join(", ")}`;
}

export function inserter(dialect: Dialect, table: Table, cells: readonly Cell[], comment = ""): Writer {
  const width = cells.filter(({ expression }) => expression === undefined).length;
  const most = width === 0 ? 1 : Math.min(ROWS_IN_A_STATEMENT, Math.floor(MOST_PARAMETERS / width));
  const texts = new Map<number, string>();
  return {
    // A row without values still takes a place, so that it can be counted.
    width: width || 1,
    statements(values) {
      const statements = [];
      for (let at = 0, rows; at < values.length; at += rows * (width || 1)) {
        // Only a few sizes of statement, since each stays prepared.
        const left = (values.length - at) / (width || 1);
        rows = left >= most ? most : 2 ** Math.floor(Math.log2(left));
        if (!texts.has(rows)) texts.set(rows, insertText(dialect, table, cells, rows) + comment);
        statements.push({ text: texts.get(rows)!, values: values.slice(at, at + rows * width) });
      }
      return statements;
    },
  };
}

function updateText(
  dialect: Dialect,
  table: Table,
  cells: readonly Cell[],
  ids: readonly string[],
  next = placeholders(dialect),
): string {
  const changes = cells.map(({ name, expression }) => `${quote(name, dialect)} = ${expression ?? next()}`);
  return `UPDATE ${quoteTable(table, dialect)} SET ${changes.join(", ")} WHERE ${
    ids.map((name) => `${quote(name, dialect)} = ${next()}`).join(" AND ")
  }`;
}

export function checkOneRow(changed: number, table: Table): void {
  if (changed === 1) return;
  throw new FlowError(`idFields must find exactly one row of ${titleOf(table)}, but found ${changed}`);
}

/** Each row is the values of the cells, and then its ids. */
function updater(dialect: Dialect, table: Table, cells: readonly Cell[], ids: readonly string[]): Writer {
  const width = cells.filter(({ expression }) => expression === undefined).length + ids.length;
  const text = updateText(dialect, table, cells, ids);
  return {
    width,
    updated: table,
    statements: (values) =>
      Array.from(
        { length: values.length / width },
        (_, at) => ({ text, values: values.slice(at * width, (at + 1) * width), isOfOneRow: true }),
      ),
  };
}

function cellsOf(job: Job): Cell[] {
  return job.recipe.columns.filter(({ field, expression }) => field ?? expression)
    .map((column) => ({ name: column.name, expression: column.expression && job.expressionOf(column) }));
}

export function writerFor(job: Job): Writer {
  const { address: { dialect }, target, recipe } = job;
  return recipe.makes === "columns"
    ? updater(dialect, target, cellsOf(job), recipe.mapping!.idFields)
    : inserter(dialect, target, cellsOf(job));
}

/** The statement for one row, with the names of its fields in place of their values. */
export function describeWrite(job: Job): string {
  const { address: { dialect }, target, recipe: { makes, columns, mapping } } = job;
  const fields = [...columns.flatMap(({ field }) => field ?? []), ...mapping!.idFields];
  const next = () => `:${fields.shift()}`;
  return makes === "columns"
    ? updateText(dialect, target, cellsOf(job), mapping!.idFields, next)
    : insertText(dialect, target, cellsOf(job), 1, next);
}

/** The statements that mark a source row. Their values are its ids. */
export function markTexts({ address: { dialect }, source, recipe: { mapping } }: Job) {
  const name = mapping!.isDoneColumn!;
  const mark = updateText(dialect, source, [{ name, expression: "TRUE" }], mapping!.idFields);
  return { mark, markIfNew: `${mark} AND ${quote(name, dialect)} IS NOT TRUE` };
}

export function fieldOf(row: Row, field: string): Value {
  const value = row[field];
  return typeof value === "string" || Number.isFinite(value) ? value as Value : toValue(value, `the field ${field}`);
}

/** A field that is to find its row again. */
export function idOf(row: Row, field: string): Value {
  return storedDates.get(row[field] as Date) ?? fieldOf(row, field);
}

/** Rows on their way to the database. If a batch is refused, it finds the row at fault. */
export class Batch<Origin> {
  #values: Value[] = [];
  #origins: Origin[] = [];
  #bytes = 0;

  constructor(
    readonly connection: Connection,
    readonly writer: Writer,
    readonly blame: (origin: Origin, cause: unknown) => Error,
  ) {}

  /** True when it is time to `flush`. */
  add(origin: Origin, values: readonly Value[]): boolean {
    for (const value of values) {
      this.#values.push(value);
      if (typeof value === "string" || value instanceof Uint8Array) this.#bytes += value.length;
    }
    if (values.length === 0) this.#values.push(null);
    return this.#origins.push(origin) >= 2 * ROWS_IN_A_STATEMENT || this.#bytes >= BYTES_IN_A_BATCH;
  }

  /** To be called inside a transaction. */
  async flush(): Promise<void> {
    const { connection, writer } = this;
    const [values, origins] = [this.#values, this.#origins];
    [this.#values, this.#origins, this.#bytes] = [[], [], 0];
    if (origins.length === 0) return;
    try {
      await connection.transaction(() => write(connection, writer, values));
    } catch (error) {
      await connection.transaction(async () => {
        for (const [at, origin] of origins.entries()) {
          await write(connection, writer, values.slice(at * writer.width, (at + 1) * writer.width)).catch((cause) => {
            throw this.blame(origin, cause);
          });
        }
        throw error;
      });
    }
  }
}
