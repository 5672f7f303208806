// Marks lie in the source table, so they would go when an earlier step drops or empties it. Before one does, the rows
// that are done are copied aside. The mapping then compares them with the new rows, and puts its marks back.
import type { Job } from "./job.ts";
import { addedColumnsIn, type Entry, type Ledger, markColumnOf } from "./ledger.ts";
import { quote, quoteTable } from "./render.ts";
import { exactTable, type Table } from "./table.ts";

function copyFor({ id }: Entry): Table {
  return exactTable({ name: `flow_kept_${id.replaceAll("-", "").slice(0, 16)}` });
}

async function countOf({ connection }: Ledger, table: Table): Promise<number> {
  const [row] = await connection.query(`SELECT count(*) AS n FROM ${quoteTable(table, connection.dialect)}`);
  return row!.n as number;
}

/** Whether some SQL sets a column by its name. A step that does so to a mark means it, and no copy must undo that. */
export function setsColumn(text: string, name: string): boolean {
  return new RegExp(`\\bset\\s+(?:(?!\\bwhere\\b)[^;])*?(?<!\\w)${RegExp.escape(name)}"?\\s*=`, "i").test(text);
}

/** For each mapping with marks on a table. An earlier copy stays, since the mapping has not gone on since. */
export async function keepDoneRows(ledger: Ledger, table: Table, command = ""): Promise<void> {
  const { catalog, connection } = ledger;
  const { marking, indexes } = await ledger.recordsOf(table);
  for (const entry of marking) {
    const [copy, column] = [copyFor(entry), markColumnOf(entry.mark!)];
    const isMarked = indexes.includes(entry.mark!.marker!) && (await catalog.columnsAmong(table, [column])).length > 0;
    if (!isMarked || setsColumn(command, column) || await catalog.relation(copy)) continue;
    const [to, from] = [copy, table].map((each) => quoteTable(each, connection.dialect));
    await connection.script(`CREATE TABLE ${to} AS SELECT * FROM ${from} WHERE ${quote(column, connection.dialect)}`);
    const hasOwnTable = !entry.made.columns && await catalog.relation(entry.made.table);
    const current = await ledger.reload(entry);
    if (current) {
      await ledger.save({ ...current, rowsWhenKept: hasOwnTable ? await countOf(ledger, entry.made.table) : 0 });
    }
  }
}

export async function dropKeptRows({ connection }: Ledger, entry: Entry): Promise<void> {
  if (entry.mark) await connection.script(`DROP TABLE IF EXISTS ${quoteTable(copyFor(entry), connection.dialect)}`);
}

/** How the source differs from the rows that were done. */
export interface Difference {
  readonly done: number;
  /** Of those, the ones that are gone or have other values. */
  readonly changed: number;
  /** The ones that are there with other values, and are still marked. */
  readonly changedUnderMark: number;
  /** The ones that are there, and have lost their mark. */
  readonly unmarked: number;
  /** Whether the source has any row that was not done. */
  readonly hasOthers: boolean;
}

/** A mapping's copy (`k` in the statements) beside its source (`s`). */
export class Kept {
  private constructor(readonly ledger: Ledger, readonly job: Job, readonly entry: Entry) {}

  static async find(ledger: Ledger, job: Job, entry: Entry): Promise<Kept | undefined> {
    const isThere = entry.mark && job.recipe.mapping?.isDoneColumn && await ledger.catalog.relation(copyFor(entry));
    return isThere ? new Kept(ledger, job, entry) : undefined;
  }

  /** Rows of the mapping's own table were deleted meanwhile, so the copy no longer tells what is done. */
  async isVoid(): Promise<boolean> {
    const { rowsWhenKept } = this.entry;
    return !!rowsWhenKept && await countOf(this.ledger, this.job.target) < rowsWhenKept;
  }

  get #names() {
    const { dialect } = this.ledger.connection;
    const [copy, source] = [copyFor(this.entry), this.job.source].map((table) => quoteTable(table, dialect));
    const column = (name: string) => quote(name, dialect);
    return { copy, source, column, mark: column(this.job.recipe.mapping!.isDoneColumn!) };
  }

  /** As text on PostgreSQL, where JSON has no equality and a column may have come back with another type. */
  #equal(names: readonly string[], operator: "=" | "IS NOT DISTINCT FROM"): string {
    const cast = this.ledger.connection.dialect === "postgres" ? "::text" : "";
    return names.map(this.#names.column).map((name) => `s.${name}${cast} ${operator} k.${name}${cast}`).join(" AND ");
  }

  /** Conditions: that two rows have the same ids, and that they also give `fn` the same values. */
  async #conditions(): Promise<{ isIt: string; isSame: string }> {
    const { ledger, job } = this;
    const { idFields, isDoneColumn } = job.recipe.mapping!;
    const added = addedColumnsIn(await ledger.recordsOf(job.source));
    const own = [isDoneColumn, ...job.addedColumns ?? []];
    const used = (await ledger.catalog.columns(copyFor(this.entry))).map(({ name }) => name)
      .filter((name) => !own.includes(name) && job.uses(name, added.includes(name)));
    const haveAll = async (names: readonly string[]) =>
      (await ledger.catalog.columnsAmong(job.source, names)).length === names.length &&
      (await ledger.catalog.columnsAmong(copyFor(this.entry), names)).length === names.length;
    if (!await haveAll(idFields)) return { isIt: "FALSE", isSame: "FALSE" };
    const isIt = this.#equal(idFields, "=");
    return {
      isIt,
      isSame: await haveAll(used) ? this.#equal([...idFields, ...used], "IS NOT DISTINCT FROM") : "FALSE",
    };
  }

  async compare(): Promise<Difference> {
    const { catalog, connection } = this.ledger;
    const { copy, source, mark } = this.#names;
    const { isIt, isSame } = await this.#conditions();
    const hasMark = (await catalog.columnsAmong(this.job.source, [this.job.recipe.mapping!.isDoneColumn!])).length > 0;
    const isMarked = hasMark ? `s.${mark} IS TRUE` : "FALSE";
    // Ids may repeat on either side, so the size of the join does not tell how many rows are outside it.
    const unmatched = (from: string, other: string, as: string) =>
      `(SELECT count(*) FROM ${from} LEFT JOIN (SELECT *, 1 AS flow_match FROM ${other}) ${as} ON ${isIt}
        WHERE ${as}.flow_match IS NULL)`;
    const [{ done, gone, others, found, same, unmarked, under }] = await connection.query(
      `SELECT (SELECT count(*) FROM ${copy}) AS done, ${unmatched(`${copy} k`, source!, "s")} AS gone,
         ${unmatched(`${source} s`, copy!, "k")} AS others, count(*) AS found,
         count(*) FILTER (WHERE ${isSame}) AS same, count(*) FILTER (WHERE NOT (${isMarked})) AS unmarked,
         count(*) FILTER (WHERE ${isMarked} AND NOT (${isSame})) AS under
       FROM ${copy} k JOIN ${source} s ON ${isIt}`,
    ) as [Record<"done" | "gone" | "others" | "found" | "same" | "unmarked" | "under", number>];
    const changed = Math.min(done, gone + found - same);
    return { done, changed, changedUnderMark: under, unmarked, hasOthers: others > 0 };
  }

  /** Marks the rows that are as they were, gives them back the values that the mapping had added, and drops the copy. */
  async putBack(): Promise<void> {
    const { copy, source, mark, column } = this.#names;
    const { isIt, isSame } = await this.#conditions();
    const filled = this.job.addedColumns ?? [];
    const changes = [`${mark} = TRUE`, ...filled.map(column).map((name) => `${name} = k.${name}`)];
    await this.ledger.connection.script(
      `UPDATE ${source} AS s SET ${
        changes.join(", ")
      } FROM ${copy} k WHERE ${isIt} AND ${isSame} AND s.${mark} IS NOT TRUE`,
    );
    await dropKeptRows(this.ledger, this.entry);
  }
}
