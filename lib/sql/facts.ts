// Makes a cached function step depend on the database: it is fresh only while the tables that it has read have the
// same versions, and those that it has written are as it left them.
import type { Context } from "../../mod.ts";
import { extensions, insideOf } from "../api/extension.ts";
import { addressOf, isAbsent } from "./address.ts";
import { Ledger, POSTGRES_NOT_ALLOWED } from "./ledger.ts";
import { borrow } from "./pool.ts";
import { lineages, Versions } from "./reads.ts";
import { type Table, titleOf } from "./table.ts";
import { tablesWrittenBy } from "./writing.ts";

/** Stored in `.flowcache`, as JSON. */
interface Question {
  readonly connection?: string;
  readonly table: Table;
  readonly added?: readonly string[];
  /** For a table that the step has written: its name as it was then. */
  readonly writer?: string;
}

/** Empty where nothing is recorded. */
async function answer(ledger: Ledger, ctx: Context, { table, added, writer }: Question): Promise<string> {
  if (writer !== undefined) {
    const { written } = await ledger.recordsOf(table);
    return await ledger.catalog.relation(table) && written?.writers[writer]?.rows || "";
  }
  const reads = await new Versions(ledger, ctx).ofAll([{ resource: "", table, added }]);
  return reads.flatMap(({ entries, records }) => [
    ...entries.map(({ id, revision, isUnderWay }) => isUnderWay ? crypto.randomUUID() : `${id}/${revision}`),
    ...records?.written ? [records.written.rows] : [],
    ...Object.values(records?.written?.writers ?? {}).filter(({ rows }) => !rows).map(() => crypto.randomUUID()),
  ]).join(" ");
}

extensions.versionOfTable = async (ctx, asked) => {
  const question = asked as Question;
  const address = addressOf(ctx, question.connection);
  return isAbsent(address) ? "" : await answer(new Ledger(await borrow(ctx, address)), ctx, question);
};

export class Facts {
  readonly #asked = new Set<string>();
  /** Is told of each table once. */
  beforeReading: ((table: Table) => Promise<void>) | undefined;

  constructor(readonly ledger: Ledger, readonly ctx: Context, readonly connection: string | undefined) {
    for (const table of tablesWrittenBy(ctx).values()) this.#asked.add(titleOf(table));
  }

  async #note(question: Question): Promise<void> {
    const inside = insideOf(this.ctx);
    if (!inside.isCached) return;
    const ask = () => answer(this.ledger, this.ctx, question);
    // A role that may read the table but not flow_steps goes without.
    const version = await this.ledger.connection.survivable(ask).catch((error) => {
      if (error?.code !== POSTGRES_NOT_ALLOWED) throw error;
    });
    if (version) inside.dependOnTable(titleOf(question.table), question, version);
  }

  /** To be called before they are read. */
  async noteRead(tables: Iterable<Table>): Promise<void> {
    for (const table of tables) {
      if (this.#asked.has(titleOf(table))) continue;
      this.#asked.add(titleOf(table));
      await this.beforeReading?.(table);
      await this.#note({ connection: this.connection, table, added: lineages.get(table)?.added });
    }
  }

  async noteWritten(): Promise<void> {
    for (const table of tablesWrittenBy(this.ctx).values()) {
      await this.#note({ connection: this.connection, table, writer: insideOf(this.ctx).name });
    }
  }
}
