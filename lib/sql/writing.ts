// Gives a version to each table that a step says it `.writes()`, and writes with statements of its own.
import type { Context } from "../../mod.ts";
import { insideOf } from "../api/extension.ts";
import { digestRows } from "./digests.ts";
import { dropKeptRows, keepDoneRows, setsColumn } from "./kept.ts";
import {
  addedColumnsIn,
  type Ledger,
  markColumnOf,
  POSTGRES_NOT_ALLOWED,
  type Records,
  type Written,
} from "./ledger.ts";
import { RECORDED } from "./reads.ts";
import { mayBeTable, Naming, type Table, tableTitled, titleOf } from "./table.ts";

/** What each SQL step makes. Its entry is the record of those. */
export const ownResources = new WeakMap<object, readonly string[]>();

/** The resources that a step has recorded, in any database. */
const recorded = new WeakMap<Context, Set<string>>();

/** The tables that a step's `.writes()` would mean, by resource. Some may be no tables at all. */
export function tablesWrittenBy(ctx: Context): Map<string, Table> {
  const { writes, step } = insideOf(ctx);
  const tables = new Map<string, Table>();
  for (const resource of writes.filter((other) => !ownResources.get(step)?.includes(other)).sort()) {
    if (!mayBeTable(resource)) continue;
    try {
      tables.set(resource, new Naming(ctx.profile).target(tableTitled(resource)));
    } catch {
      // It is production's, and a statement that writes to it is refused.
    }
  }
  return tables;
}

/** One step's writes to one database. */
export class Writing {
  readonly #tables: Map<string, Table>;
  readonly #statements = new Set<string>();
  readonly #changed = new Map<string, Table>();
  #beginning: Promise<void> | undefined;
  #hasBegun = false;

  constructor(readonly ledger: Ledger, readonly ctx: Context) {
    this.#tables = tablesWrittenBy(ctx);
  }

  /**
   * To be called before each write. From then on the tables count as changing, so a kill leaves no version untrue.
   * After the writes, it is too late to keep the rows that are done.
   */
  begin(texts: readonly string[] = [], isInTime = true): Promise<void> | undefined {
    if (this.#tables.size === 0) return undefined;
    for (const text of texts) if (this.#statements.size < 100 && /\bset\b/i.test(text)) this.#statements.add(text);
    return this.#beginning ??= this.ledger.connection.survivable(() => this.#begin(isInTime)).catch((error) => {
      // A role that may write rows but not make flow_steps. The step's stamp stands in.
      if (error?.code !== POSTGRES_NOT_ALLOWED) throw error;
    });
  }

  /** To be called with each table that a statement changes. */
  notice(table: Table): void {
    const isDeclared = this.#tables.values().some((other) => titleOf(other) === titleOf(table));
    if (!isDeclared) this.#changed.set(titleOf(table), table);
  }

  /** Without `.writes()`, the steps that read a table neither wait for this one nor see what it has done. */
  async #warnOfUndeclared(): Promise<void> {
    if (this.#changed.size === 0) return;
    const inside = insideOf(this.ctx);
    const naming = new Naming(this.ctx.profile);
    for (const table of this.#changed.values()) {
      const isIt = await this.ledger.catalog.matcherFor(table);
      for (const [resource, reader] of inside.readByOthers()) {
        if (inside.writes.includes(resource) || !isIt(naming.source(tableTitled(resource)))) continue;
        this.ctx.log.warn(
          `it changes ${titleOf(table)}, and ${reader} does not notice. Add .writes(${JSON.stringify(resource)}).`,
        );
      }
    }
  }

  /** After a rollback, which may have taken the beginning with it. */
  beginAgain(): void {
    this.#beginning = undefined;
  }

  async #rowsOf(table: Table, records: Records): Promise<string | undefined> {
    if (!await this.ledger.catalog.relation(table)) return undefined;
    const added = addedColumnsIn(records);
    return await digestRows(this.ledger, table, (name) => !added.includes(name));
  }

  #withWriter(written: Written, resource: string, rows: string | undefined): Written {
    const { name, reads } = insideOf(this.ctx);
    // The rows that a killed writer has left are among those that are now recorded.
    const others = Object.entries(written.writers).filter(([, other]) => other.rows || !rows);
    return {
      ...written,
      writers: { ...Object.fromEntries(others), [name]: { rows, readsIt: reads.includes(resource) } },
    };
  }

  async #begin(isInTime: boolean): Promise<void> {
    const { ledger } = this;
    await ledger.setUp();
    await ledger.connection.transaction(async () => {
      for (const [resource, table] of this.#tables) {
        await ledger.lock(table);
        const records = await ledger.recordsOf(table);
        const written = records.written ?? {
          id: crypto.randomUUID(),
          made: { table },
          rowsAtFirst: isInTime && await ledger.hasVersion1() ? await this.#rowsOf(table, records) : undefined,
          writers: {},
        };
        await ledger.save(this.#withWriter(written, resource, undefined));
        if (isInTime) await keepDoneRows(ledger, table);
      }
    });
    this.#hasBegun = true;
  }

  /** Records the rows as the step leaves them, whether it has failed or not. */
  async end(): Promise<void> {
    const { ledger, ctx } = this;
    if ((!this.#hasBegun && this.#changed.size === 0) || ctx.signal.aborted) return;
    await ledger.connection.reset();
    await this.#warnOfUndeclared();
    if (!this.#hasBegun) return;
    const resources = recorded.get(ctx) ?? new Set<string>();
    recorded.set(ctx, resources);
    for (const [resource, table] of this.#tables) {
      await ledger.connection.transaction(async () => {
        await ledger.lock(table);
        const records = await ledger.recordsOf(table);
        if (!records.written) return;
        const rows = await this.#rowsOf(table, records);
        if (rows === undefined) return await ledger.remove(records.written);
        await ledger.save({ ...this.#withWriter(records.written, resource, rows), rows });
        resources.add(resource);
        for (const entry of records.marking) {
          const isSet = [...this.#statements].some((text) => setsColumn(text, markColumnOf(entry.mark!))) &&
            records.indexes.includes(entry.mark!.marker!);
          if (isSet) await dropKeptRows(ledger, entry);
        }
      });
    }
    // The stamp is new even for the same rows: an index that a later step made may have gone with the table.
    if (resources.size === insideOf(ctx).writes.length) ctx.setStamp(RECORDED + crypto.randomUUID());
  }
}
