import { FlowError } from "../../mod.ts";
import { entriesFor, type Entry, type Ledger, type Possession } from "./ledger.ts";
import { quote, quoteTable } from "./render.ts";
import { type Table, titleOf } from "./table.ts";

export async function digestOf(text: string): Promise<string> {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(text))).toHex();
}

/** Tells what flow has made from what merely has the same name, and drops only the former. */
export class Possessions {
  constructor(readonly ledger: Ledger) {}

  /** Marks what was just made. Where rows are to be found by `ids` and no key does that, the marker does. */
  async claim(made: Possession, ids: readonly string[] = []): Promise<Possession> {
    const { catalog, connection } = this.ledger;
    const { dialect } = connection;
    const { text } = (await catalog.relation(made.table))!;
    if (text !== null) return { ...made, text: await digestOf(text) };
    const marker = `flow_mark_${crypto.randomUUID().replaceAll("-", "").slice(0, 16)}`;
    const isNeeded = ids.length > 0 && !await catalog.hasKeyOn(made.table, ids);
    const keys = isNeeded ? `(${ids.map((name) => quote(name, dialect)).join(", ")})` : "((0 + 0)) WHERE 0 = 1";
    await connection.script(`CREATE INDEX ${marker} ON ${quoteTable(made.table, dialect)} ${keys}`);
    return { ...made, marker };
  }

  /** Whether the table is still the one that was marked. */
  async isHeld({ table, marker, text }: Possession): Promise<boolean> {
    const { catalog } = this.ledger;
    if (marker) return (await catalog.indexes(table)).includes(marker);
    const found = (await catalog.relation(table))?.text;
    return typeof found === "string" && await digestOf(found) === text;
  }

  /** A view holds no data, and its step makes it again. */
  async #dropOwnViews(table: Table, columns?: readonly string[]): Promise<void> {
    for (const view of await this.ledger.catalog.viewsOn(table, columns)) {
      for (const entry of entriesFor(await this.ledger.entries(), view, undefined)) await this.undo(entry);
    }
  }

  async #drop(possession: Possession): Promise<void> {
    if (!await this.isHeld(possession)) return;
    const { catalog, connection } = this.ledger;
    const { table, columns, borrowedMark, marker } = possession;
    const { dialect } = connection;
    const name = quoteTable(table, dialect);
    await this.#dropOwnViews(table, columns);
    if (!columns) {
      // SQLite would go ahead, and delete the rows that refer to it ON DELETE CASCADE.
      const referrers = await catalog.referrers(table);
      if (referrers.length > 0) {
        throw new FlowError(
          `${titleOf(table)} cannot be dropped while a foreign key of ${referrers.join(", ")} points at it\n` +
            "Undo the steps after it too, with --from.",
        );
      }
      return await connection.script(`DROP ${(await catalog.relation(table))!.kind} ${name}`);
    }
    const schema = dialect === "postgres" ? table.schema : undefined;
    if (marker) await connection.script(`DROP INDEX ${quoteTable({ name: marker, schema }, dialect)}`);
    for (const column of await catalog.columnsAmong(table, columns)) {
      await connection.script(`ALTER TABLE ${name} DROP COLUMN ${quote(column, dialect)}`);
    }
    for (const column of await catalog.columnsAmong(table, borrowedMark ? [borrowedMark] : [])) {
      await connection.script(`UPDATE ${name} SET ${quote(column, dialect)} = FALSE WHERE ${quote(column, dialect)}`);
    }
  }

  /** Takes away what an entry's step has made, and the entry. */
  async undo(entry: Entry): Promise<void> {
    if (entry.mark) await this.#drop(entry.mark);
    await this.#drop(entry.made);
    await this.ledger.remove(entry);
  }
}
