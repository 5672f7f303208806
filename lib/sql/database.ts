// The database as a function step sees it.
import type { Context } from "../../mod.ts";
import { addressOf } from "./address.ts";
import type { Row } from "./driver.ts";
import { asFragment, type Sql } from "./fragment.ts";
import { load } from "./load.ts";
import { connect } from "./pool.ts";
import { Renderer } from "./render.ts";
import { cited, positionOf, runScript } from "./script.ts";
import type { Rows } from "./steps.ts";
import { asTable, Naming, type Table, tableTitled } from "./table.ts";

export interface Database {
  query<R extends Row = Row>(statement: Sql): Promise<R[]>;
  /** Several statements are one transaction. */
  execute(statement: Sql): Promise<void>;
  /** Inserts rows in one transaction. The first row's fields name the columns. A missing table is made. */
  load(table: Table, rows: Rows): Promise<void>;
  transaction<T>(work: (db: Database) => Promise<T>): Promise<T>;
  /** `table` or `schema.table` as the active profile spells it, for reading and for writing. */
  src(name: string): Table;
  out(name: string): Table;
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
    async query<R extends Row>(statement: Sql) {
      const rendered = renderer.renderOne(asFragment(statement, "a query"), "a query");
      return await opened.rows<R>(rendered).catch((error) => {
        throw cited(error, rendered, positionOf(error));
      });
    },
    async execute(statement) {
      const statements = renderer.render(asFragment(statement, "a statement"));
      // Some statements, such as VACUUM, refuse to run in a transaction.
      const isOne = statements.length === 1 && statements[0]!.isSingle;
      await (isOne ? runScript(opened, statements) : opened.transaction(() => runScript(opened, statements)));
    },
    load: (target, rows) =>
      opened.transaction(() => load(opened, ctx, naming.target(asTable(target, "the table to load")), rows)),
    transaction: (work) => opened.transaction(() => work(db)),
    src: (name) => naming.source(tableTitled(name)),
    out: (name) => naming.target(tableTitled(name)),
  };
  return db;
}
