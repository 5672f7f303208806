// Steps that write tables without flow/sql, such as commands. They give no notice of a write, so flow looks before and
// after.
import type { Context } from "../../mod.ts";
import { insideOf } from "../api/extension.ts";
import { addressOf, isAbsent } from "./address.ts";
import { trackingOf } from "./database.ts";
import { keepDoneRows } from "./kept.ts";
import { Ledger } from "./ledger.ts";
import { connect } from "./pool.ts";
import type { Table } from "./table.ts";
import { tablesWrittenBy } from "./writing.ts";

/** The database, if it has any table that the step writes. What a step writes need be no table, so none may be there. */
async function find(ctx: Context, connection?: string): Promise<{ ledger: Ledger; tables: Table[] } | undefined> {
  try {
    const [address, written] = [addressOf(ctx, connection), tablesWrittenBy(ctx)];
    if (written.size === 0 || isAbsent(address)) return undefined;
    const ledger = new Ledger(await connect(ctx, address));
    const tables = [];
    for (const table of written.values()) if (await ledger.catalog.relation(table)) tables.push(table);
    return tables.length > 0 ? { ledger, tables } : undefined;
  } catch (error) {
    ctx.log.debug(`what it writes is not looked for in the database: ${(error as Error).message}`);
  }
}

/** Copies the rows that mappings have done. `connections` are where those of this run have marks on its tables. */
export async function keepMarks(ctx: Context, connections: readonly (string | undefined)[]): Promise<void> {
  const { command } = insideOf(ctx);
  // A command's database is not known, and its mapping need not be in this run.
  for (const connection of new Set(command === undefined ? connections : [undefined, ...connections])) {
    const { ledger, tables = [] } = await find(ctx, connection) ?? {};
    for (const table of tables) {
      await ledger!.connection.transaction(() => ledger!.lock(table).then(() => keepDoneRows(ledger!, table, command)));
    }
  }
}

/** Records how a command has left its tables in the default database, as if it had used `database()`. */
export async function recordTables(ctx: Context): Promise<void> {
  const { command } = insideOf(ctx);
  const found = command !== undefined && await find(ctx);
  if (found) await trackingOf(ctx, found.ledger.connection, undefined).writing.begin([command], false);
}
