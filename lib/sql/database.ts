// The database as a function step sees it.
import type { Context } from "../../mod.ts";
import { insideOf } from "../api/extension.ts";
import { addressOf } from "./address.ts";
import type { Row } from "./driver.ts";
import { Facts } from "./facts.ts";
import { asFragment, type Sql } from "./fragment.ts";
import { Ledger } from "./ledger.ts";
import { blanked } from "./lexer.ts";
import { load } from "./load.ts";
import type { Connection } from "./connection.ts";
import { connect } from "./pool.ts";
import { type Rendered, Renderer } from "./render.ts";
import { cited, positionOf, runScript } from "./script.ts";
import type { Rows } from "./steps.ts";
import { asTable, isWritten, mayBeTable, Naming, type Table, tableTitled } from "./table.ts";
import { tablesNamedIn } from "./typed_names.ts";
import { Writing } from "./writing.ts";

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

const WRITES = /\b(insert|(?<!for\s+)update|delete|merge|replace\s+into|create|drop|alter|truncate|call|copy)\b/i;

/** What flow keeps track of while one step uses one database. */
interface Tracking {
  readonly ledger: Ledger;
  readonly writing: Writing;
  readonly facts: Facts;
}

const tracked = new WeakMap<Connection, Tracking>();

export function trackingOf(ctx: Context, opened: Connection, connection: string | undefined): Tracking {
  if (tracked.has(opened)) return tracked.get(opened)!;
  const ledger = new Ledger(opened);
  const tracking = { ledger, writing: new Writing(ledger, ctx), facts: new Facts(ledger, ctx, connection) };
  tracked.set(opened, tracking);
  ctx.defer(async () => {
    await tracking.writing.end();
    if (!ctx.signal.aborted) await tracking.facts.noteWritten();
  });
  return tracking;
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
  const { ledger, writing, facts } = trackingOf(ctx, opened, connection);
  await facts.noteRead(insideOf(ctx).reads.filter(mayBeTable).map((resource) => naming.source(tableTitled(resource))));
  /** Tables whose schema may still have to be made. */
  const targets: Table[] = [];
  const schemas = new Set<string | undefined>();
  /** A loop sends one text again and again. */
  let lastText = "";
  const prepareNow = async (statements: readonly Rendered[], mayWrite: boolean, mentioned: Renderer["mentioned"]) => {
    await facts.noteRead(mentioned.map(({ table }) => table));
    for (const { text } of statements) {
      if (text === lastText) continue;
      const named = tablesNamedIn(lastText = text, opened.dialect);
      await facts.noteRead(named.read);
      for (const table of named.written) writing.notice(table);
    }
    if (!mayWrite) return;
    const written = mentioned.filter(({ given }) => isWritten(given)).map(({ table }) => table);
    for (const table of [...targets.splice(0), ...written]) await ledger.makeSchemaOf(table);
    await writing.begin(statements.map(({ text }) => text));
  };
  // Statements that are not awaited one by one must still reach the database in their order.
  const prepare = (statements: readonly Rendered[], mayWrite: boolean) => {
    const mentioned = renderer.mentioned.splice(0);
    return opened.exclusively(() => prepareNow(statements, mayWrite, mentioned));
  };
  const transaction = <T>(work: () => Promise<T>) =>
    opened.transaction(work).catch((error) => {
      writing.beginAgain();
      throw error;
    });
  const target = (given: Table) => {
    const table = naming.target(given);
    if (table.schema !== undefined && !schemas.has(table.schema)) targets.push(table);
    schemas.add(table.schema);
    return table;
  };
  const db: Database = {
    async query<R extends Row>(statement: Sql) {
      const rendered = renderer.renderOne(asFragment(statement, "a query"), "a query");
      await prepare([rendered], WRITES.test(blanked(rendered.text)));
      return await opened.rows<R>(rendered).catch((error) => {
        throw cited(error, rendered, positionOf(error));
      });
    },
    async execute(statement) {
      const statements = renderer.render(asFragment(statement, "a statement"));
      // A setting is no write, but flow must find its records before one hides them.
      await prepare(
        statements,
        statements.some(({ text }) => !/^\s*(set(?!.*\b(search_path|schema|role)\b)|pragma)\b[^;]*$/i.test(text)),
      );
      // Some statements, such as VACUUM, refuse to run in a transaction.
      const isOne = statements.length === 1 && statements[0]!.isSingle;
      await (isOne ? runScript(opened, statements) : opened.transaction(() => runScript(opened, statements)));
    },
    async load(given, rows) {
      const table = target(asTable(given, "the table to load"));
      writing.notice(table);
      await prepare([], true);
      await transaction(() => load(opened, ctx, table, rows));
    },
    transaction: (work) => transaction(() => work(db)),
    src: (name) => naming.source(tableTitled(name)),
    out: (name) => target(tableTitled(name)),
  };
  return db;
}
