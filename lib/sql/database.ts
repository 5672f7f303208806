import { type Context, FlowError } from "../../mod.ts";
import { addressOf, connect } from "./address.ts";
import type { Connection } from "./connection.ts";
import type { Row } from "./driver.ts";
import { asFragment, type Sql } from "./fragment.ts";
import { Renderer } from "./render.ts";
import { Batch, fieldOf, inserter } from "./row_writers.ts";
import type { Rows } from "./steps.ts";
import { asTable, Naming, type Table, table, titleOf } from "./table.ts";

export interface Database {
  query<R extends Row = Row>(statement: Sql): Promise<R[]>;
  /** Several statements are one transaction. */
  execute(statement: Sql): Promise<void>;
  /** Inserts rows in one transaction. The first row's fields name the columns. */
  load(table: Table, rows: Rows): Promise<void>;
  transaction<T>(work: (db: Database) => Promise<T>): Promise<T>;
  /** A table's name as the active profile spells it, for reading and for writing. */
  src(name: string): Table;
  out(name: string): Table;
}

async function load(connection: Connection, ctx: Context, target: Table, rows: Rows): Promise<void> {
  const blame = (number: number, cause: unknown) =>
    new FlowError(`at row ${number} for ${titleOf(target)}: ${(cause as Error).message}`, { cause });
  let fields: string[] = [];
  let batch: Batch<number> | undefined;
  let number = 0;
  for await (const row of rows) {
    number++;
    if (!batch) fields = Object.keys(row);
    batch ??= new Batch(connection, inserter(connection.dialect, target, fields.map((name) => ({ name }))), blame);
    let isFull;
    try {
      const extra = Object.keys(row).find((name) => !fields.includes(name));
      if (extra !== undefined) throw new FlowError(`it has the field ${extra}, which the first row lacks`);
      isFull = batch.add(number, fields.map((field) => fieldOf(row, field)));
    } catch (error) {
      throw blame(number, error);
    }
    if (!isFull) continue;
    await batch.flush();
    await new Promise((resolve) => setImmediate(resolve));
    ctx.signal.throwIfAborted();
  }
  await batch?.flush();
}

/**
 * The named connection, or the default one, for use inside any step. It closes when the step ends.
 *
 * ```ts
 * step("count", async (ctx, pages: Table) => await (await database(ctx)).query(sql`SELECT count(*) FROM ${pages}`));
 * ```
 */
export async function database(ctx: Context, connection?: string): Promise<Database> {
  const opened = await connect(ctx, addressOf(ctx, connection));
  const naming = new Naming(ctx.profile);
  const renderer = new Renderer(opened.dialect, naming);
  const db: Database = {
    query: async (statement) => await opened.rows(renderer.renderOne(asFragment(statement, "a query"), "a query")),
    async execute(statement) {
      const statements = renderer.render(asFragment(statement, "a statement"));
      // Some statements, such as VACUUM, refuse to run in a transaction.
      const isOne = statements.length === 1 && statements[0]!.isSingle;
      await (isOne ? opened.execute(statements) : opened.transaction(() => opened.execute(statements)));
    },
    load: (target, rows) =>
      opened.transaction(() => load(opened, ctx, naming.target(asTable(target, "the table to load")), rows)),
    transaction: (work) => opened.transaction(() => work(db)),
    src: (name) => naming.source(table(name)),
    out: (name) => naming.target(table(name)),
  };
  return db;
}
