// Tells what flow has made from what merely has the same name, and drops only the former.
import { FlowError } from "../../mod.ts";
import { digestOf } from "./digests.ts";
import { dropKeptRows, keepDoneRows } from "./kept.ts";
import { type Entry, type Ledger, markColumnOf, type Possession } from "./ledger.ts";
import { quote, quoteTable } from "./render.ts";
import { type Table, titleOf } from "./table.ts";

export class Possessions {
  constructor(readonly ledger: Ledger) {}

  /** Marks what was just made. Where rows are to be found by `ids` and no key does that, an index is added too. */
  async claim(made: Possession, ids: readonly string[] = []): Promise<Possession> {
    const { catalog, connection } = this.ledger;
    const { dialect } = connection;
    const { text } = (await catalog.relation(made.table))!;
    if (text !== null) return { ...made, text: await digestOf(text) };
    const marker = `flow_mark_${crypto.randomUUID().replaceAll("-", "").slice(0, 16)}`;
    const table = quoteTable(made.table, dialect);
    // The marker is on no column, since it would go with that.
    await connection.script(`CREATE INDEX ${marker} ON ${table} ((0 + 0)) WHERE 0 = 1`);
    if (ids.length > 0 && !await catalog.hasKeyOn(made.table, ids)) {
      await connection.script(
        `CREATE INDEX ${marker}_ids ON ${table} (${ids.map((name) => quote(name, dialect)).join(", ")})`,
      );
    }
    const madeWith = made.columns ? undefined : (await catalog.columns(made.table)).map(({ name }) => name);
    return { ...made, marker, madeWith };
  }

  /** Whether the table is still the one that was marked. */
  async isHeld({ table, marker, text }: Possession): Promise<boolean> {
    const { catalog } = this.ledger;
    if (marker) return (await catalog.indexes(table)).includes(marker);
    const found = (await catalog.relation(table))?.text;
    return typeof found === "string" && await digestOf(found) === text;
  }

  /** The entry with the names that its tables have now. */
  async afterRenames(entry: Entry, target: Table, source: Table): Promise<Entry> {
    const follow = async (possession: Possession, table: Table) =>
      await this.isHeld({ ...possession, table }) ? { ...possession, table } : possession;
    return { ...entry, made: await follow(entry.made, target), mark: entry.mark && await follow(entry.mark, source) };
  }

  /** The entry of the step whose marks are in a column. */
  async holderOfMark(table: Table, column: string): Promise<Entry | undefined> {
    const { catalog } = this.ledger;
    if ((await catalog.columnsAmong(table, [column])).length === 0) return undefined;
    const { marking, indexes } = await this.ledger.recordsOf(table);
    return marking.find(({ mark }) => markColumnOf(mark!) === column && indexes.includes(mark!.marker!));
  }

  /** The columns that a table has gained since it was made, other than marks. */
  async addedTo({ table, madeWith }: Possession): Promise<string[]> {
    const added = [];
    for (const { name } of madeWith ? await this.ledger.catalog.columns(table) : []) {
      if (!madeWith!.includes(name) && !await this.holderOfMark(table, name)) added.push(name);
    }
    return added;
  }

  /** Whether a column of the user's can hold marks. */
  async isFlag(table: Table, name: string): Promise<boolean> {
    const { catalog, connection } = this.ledger;
    const { type = "" } = (await catalog.columns(table)).find((column) => catalog.isSameColumn(column.name, name)) ??
      {};
    if (connection.dialect === "postgres" || !/^(BOOL|NUM$|\w*INT|$)/i.test(type)) return type === "boolean";
    const others = `SELECT 1 FROM ${quoteTable(table, "sqlite")} WHERE ${quote(name, "sqlite")} NOT IN (0, 1) LIMIT 1`;
    return (await connection.query(others)).length === 0;
  }

  /** A view holds no data, and its step makes it again. */
  async #dropOwnViews(table: Table, columns?: readonly string[]): Promise<void> {
    for (const view of await this.ledger.catalog.viewsOn(table, columns)) {
      for (const entry of await this.ledger.entriesFor(view)) await this.undo(entry);
    }
  }

  async #drop(possession: Possession): Promise<void> {
    if (!await this.isHeld(possession)) return;
    const { catalog, connection } = this.ledger;
    const { table, columns, marker } = possession;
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
    const dropIndex = (index: string) =>
      connection.script(`DROP INDEX IF EXISTS ${quoteTable({ name: index, schema }, dialect)}`);
    for (const index of marker ? [marker, `${marker}_ids`] : []) await dropIndex(index);
    for (const column of await catalog.columnsAmong(table, columns)) {
      for (const index of await catalog.indexesOn(table, column)) await dropIndex(index);
      await connection.script(`ALTER TABLE ${name} DROP COLUMN ${quote(column, dialect)}`);
    }
  }

  /** For a mark that is not flow's to drop: the user's own column, or one that a copy of the table has taken along. */
  async #clear(mark: Possession): Promise<void> {
    const { connection } = this.ledger;
    const [table, name] = [mark.table, markColumnOf(mark)];
    const isThere = (await this.ledger.catalog.columnsAmong(table, [name])).length > 0;
    if (!isThere || await this.holderOfMark(table, name) || !await this.isFlag(table, name)) return;
    const column = quote(name, connection.dialect);
    await connection.script(`UPDATE ${quoteTable(table, connection.dialect)} SET ${column} = FALSE WHERE ${column}`);
  }

  /** Takes away what an entry's step has made, and the entry. */
  async undo(entry: Entry): Promise<void> {
    if (entry.mark) {
      await this.#drop(entry.mark);
      await this.#clear(entry.mark);
    }
    await dropKeptRows(this.ledger, entry);
    await this.ledger.remove(entry);
    if (!await this.isHeld(entry.made)) return;
    const { table, columns } = entry.made;
    await keepDoneRows(this.ledger, table);
    await this.#drop(entry.made);
    // What other steps have written into it has gone too.
    const { written } = await this.ledger.recordsOf(table);
    if (written && !columns) await this.ledger.remove(written);
  }
}
