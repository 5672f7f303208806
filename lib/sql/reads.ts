// The versions of what a step reads. They come from the database, so no choice of targets or checkout changes them.
import type { Context } from "../../mod.ts";
import { insideOf } from "../api/extension.ts";
import { withoutSecrets } from "./address.ts";
import { digestRows } from "./digests.ts";
import { addedColumnsIn, type Entry, type Ledger, type Read, type Records } from "./ledger.ts";
import { mayBeTable, type Table, titleOf } from "./table.ts";

/** What a step reads, before its version is known. */
export type Wanted = Pick<Read, "resource" | "table" | "added">;

export interface Sighted extends Read {
  /** Those behind `steps`. */
  readonly entries: readonly Entry[];
  readonly records?: Records;
  /** The digest of its rows, where the records tell it. */
  readonly knownRows?: string;
}

/** What starts the stamp of a step whose writes are all recorded in the database. */
export const RECORDED = "rows:";

export function stampOf({ id, revision }: Entry): string {
  return `${id}/${revision}`;
}

export function isEntryStamp(stamp: string): boolean {
  return /^[0-9a-f-]{36}\/\d+( |$)/.test(stamp);
}

/** Looks up versions for one step. */
export class Versions {
  constructor(readonly ledger: Ledger, readonly ctx: Context) {}

  /** Each once. A view is followed by what it reads. */
  async ofAll(wanted: readonly Wanted[]): Promise<Sighted[]> {
    const found = new Map<string, Sighted>();
    const queue = [...wanted];
    for (const next of queue) {
      if (found.has(keyOf(next))) continue;
      const sighted = await this.of(next);
      found.set(keyOf(next), sighted);
      for (const { made, reads = [] } of sighted.entries) if (made.text) queue.push(...reads);
    }
    return [...found.values()];
  }

  async of({ resource, table, added }: Wanted): Promise<Sighted> {
    const stamps = insideOf(this.ctx).stampsOf(resource);
    if (!table || !mayBeTable(resource) || (await this.ledger.catalog.columns(table)).length === 0) {
      return { resource: withoutSecrets(resource), steps: {}, writes: stamps.join(" "), entries: [] };
    }
    const records = await this.ledger.recordsOf(table);
    const { written, indexes } = records;
    const entries = records.made.filter(({ made }) =>
      (made.text || indexes.includes(made.marker!)) && (!made.columns || !added || added.includes(made.columns[0]!))
    );
    // A command, or a function with a driver of its own, leaves no record but its stamp in this checkout.
    const unrecorded = stamps.filter((stamp) => !isEntryStamp(stamp) && !stamp.startsWith(RECORDED));
    const isChanging = Object.values(written?.writers ?? {}).some(({ rows }) => !rows);
    const writes = [isChanging ? crypto.randomUUID() : written?.rows ?? [], unrecorded].flat().join(" ");
    const isPlain = writes === written?.rows && entries.every(({ made, mark }) => !made.columns && !mark);
    return {
      resource,
      table: { name: table.name, schema: table.schema },
      added,
      steps: Object.fromEntries(entries.map(({ id, revision }) => [id, revision])),
      writes,
      entries,
      records,
      knownRows: isPlain ? written.rows : undefined,
    };
  }

  /** Marks are left out, and so are the added columns that the step does not wait for. */
  rowsOf({ table, entries, records }: Sighted, isUsed = (_name: string, _isAdded: boolean) => true): Promise<string> {
    const [added, counted] = [addedColumnsIn(records!), entries.flatMap(({ made }) => made.columns ?? [])];
    const isChosen = (name: string) =>
      added.includes(name) ? counted.includes(name) && isUsed(name, true) : isUsed(name, false);
    return digestRows(this.ledger, table!, isChosen);
  }
}

export function keyOf({ resource, table, added }: Wanted): string {
  return JSON.stringify([table ? titleOf(table) : resource, added]);
}

export function nameOf({ resource, table }: Wanted): string {
  return table ? titleOf(table) : resource;
}

/** What the value of an SQL step carries beside its name. */
export interface Lineage {
  readonly resource: string;
  /** Of its database. */
  readonly location: string;
  readonly added: readonly string[];
}

export const lineages = new WeakMap<Table, Lineage>();
