// flow's records in a database: the rows of the table `flow_steps`.
import { FlowError } from "../../mod.ts";
import type { Fact } from "../api/extension.ts";
import { Catalog } from "./catalog.ts";
import type { Connection } from "./connection.ts";
import { quote, sqliteNameOf } from "./render.ts";
import { exactTable, type Table, titleOf } from "./table.ts";

/**
 * The version of a row. Version 1 has only entries, with `upstream` in place of `reads` and `inputs`. Such a row is read
 * as it is, and becomes version 2 when its step is next found to be up to date, or is rebuilt.
 */
const FORMAT = 2;
const LEDGER = exactTable({ name: "flow_steps" });
/** Any number that other programs are unlikely to lock. */
const SET_UP_LOCK = 0x666c6f77;
export const POSTGRES_NOT_ALLOWED = "42501";

/** A table, or some columns, that a step has made. */
export interface Possession {
  readonly table: Table;
  /** Absent where it is the whole table. */
  readonly columns?: readonly string[];
  /** The columns that a whole table was made with. */
  readonly madeWith?: readonly string[];
  /** The user's own column that holds the step's marks. It is cleared, never dropped. */
  readonly borrowedMark?: string;
  /** An index that went in with it. It follows a rename, and goes when the table goes. */
  readonly marker?: string;
  /** In place of a marker: a digest of the text of a view. */
  readonly text?: string;
}

/** A table, or anything else that steps write, as it was when a step read it. */
export interface Read {
  /** What steps say that they read and write. */
  readonly resource: string;
  /** Absent where it is no table of this database. */
  readonly table?: Table;
  /** Where it came as the value of a step: the columns that steps had added to it by then. */
  readonly added?: readonly string[];
  /** The revision of each step that made the table or added columns, by the id of its entry. */
  readonly steps: Readonly<Record<string, number>>;
  /** Changes whenever anything else may have written to it. */
  readonly writes: string;
  /** A digest, where the rows may well be the same after such a change. */
  readonly rows?: string;
  /** Only running the step's `fn` has shown that it reads this. */
  readonly isFound?: boolean;
}

/** What is recorded of one SQL step. This is stored, so fields may be added but none changed. */
export interface Entry {
  /** New each time the step starts from nothing. */
  readonly id: string;
  /** Grows before it goes on with more rows, and again after the last. */
  readonly revision: number;
  /** It is between those two, so its rows change under one revision. */
  readonly isUnderWay?: boolean;
  /** Digests, since values in the SQL may be secret. */
  readonly definition: Readonly<Record<string, string>>;
  readonly reads?: readonly Read[];
  /** Digests of its files and variables, by the words for them in a message. */
  readonly inputs?: Readonly<Record<string, string>>;
  /** The files, variables and settings that its `fn` was seen to read. */
  readonly found?: readonly Fact[];
  /** In version 1: the version of each step before it, however far. */
  readonly upstream?: Readonly<Record<string, string>>;
  /** Why it is stale, where only an earlier run could tell. */
  readonly change?: string;
  /** How many rows its table had when the rows that it has done were last copied aside. */
  readonly rowsWhenKept?: number;
  readonly made: Possession;
  readonly mark?: Possession;
}

/** What is recorded of a table that steps write with statements of their own. */
export interface Written {
  readonly id: string;
  readonly made: { readonly table: Table };
  /** A digest of the table as the last of them left it. */
  readonly rows?: string;
  /** A digest from before the first of them, for the entries of version 1 to compare with. */
  readonly rowsAtFirst?: string;
  /** How each left it. One without `rows` is at work, or was killed. */
  readonly writers: Readonly<Record<string, { readonly rows?: string; readonly readsIt: boolean }>>;
}

/** All that is recorded of one table. */
export interface Records {
  /** Of the steps that have made it or added columns, whether or not those are still there. */
  readonly made: readonly Entry[];
  /** Of the steps that have put marks on it. */
  readonly marking: readonly Entry[];
  readonly written: Written | undefined;
  /** The names of its indexes, among which are the markers. */
  readonly indexes: readonly string[];
}

/** The connections on which the table was found, and found to be flow's. */
const checked = new WeakSet<Connection>();

export class Ledger {
  readonly catalog: Catalog;

  constructor(readonly connection: Connection) {
    this.catalog = new Catalog(connection);
  }

  /** An expression that has an index, so that a run need not read every record for every step. */
  #nameIn(field: "made" | "mark"): string {
    return this.connection.dialect === "sqlite"
      ? `json_extract(record, '$.${field}.table.name')`
      : `(record::json #>> '{${field},table,name}')`;
  }

  /** Makes the table. This is best done apart from a step's transaction, which may be long. */
  async setUp(): Promise<void> {
    const { connection } = this;
    if (await this.#isThere() && (await this.catalog.indexes(LEDGER)).includes("flow_steps_by_mark")) return;
    await this.#inTurn(async () => {
      await connection.script(
        "CREATE TABLE IF NOT EXISTS flow_steps (id TEXT PRIMARY KEY, format INTEGER NOT NULL, record TEXT NOT NULL)",
      );
      const indexes = (["made", "mark"] as const)
        .map((field) => `CREATE INDEX IF NOT EXISTS flow_steps_by_${field} ON flow_steps (${this.#nameIn(field)})`);
      // Only a table's owner may add them, and all works without.
      await connection.transaction(() => connection.script(indexes.join("; "))).catch((error) => {
        if (error?.code !== POSTGRES_NOT_ALLOWED) throw error;
      });
    });
  }

  async makeSchemaOf({ schema }: Table): Promise<void> {
    const { connection } = this;
    if (connection.dialect === "sqlite" || schema === undefined) return;
    if ((await connection.query("SELECT 1 FROM pg_namespace WHERE nspname = $1", schema)).length > 0) return;
    await this.#inTurn(() => connection.script(`CREATE SCHEMA IF NOT EXISTS ${quote(schema, "postgres")}`));
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    return this.connection.transaction(async () => {
      if (this.connection.dialect === "postgres") {
        await this.connection.script(`SELECT pg_advisory_xact_lock(${SET_UP_LOCK})`);
      }
      await work();
    });
  }

  /** Until the transaction ends, no one else gets past this for a table of that name. */
  async lock({ name }: Table): Promise<void> {
    if (this.connection.dialect === "sqlite") return;
    await this.connection.query(`SELECT pg_advisory_xact_lock(${SET_UP_LOCK}, hashtext($1))::text`, name);
  }

  async #isThere(): Promise<boolean> {
    if (checked.has(this.connection)) return true;
    const columns = await this.catalog.columns(LEDGER);
    if (columns.length === 0) return false;
    if (!columns.some(({ name }) => name === "format")) {
      throw new FlowError("flow keeps its records in flow_steps, but another table has that name\nRename that table.");
    }
    const [newer] = await this.connection.query(`SELECT format FROM flow_steps WHERE format > ${FORMAT} LIMIT 1`);
    if (newer) {
      throw new FlowError(
        `flow_steps is from a newer flow (format ${newer.format}; this one reads ${FORMAT})\nUpgrade flow.`,
      );
    }
    if (!this.connection.isInTransaction) checked.add(this.connection);
    return true;
  }

  async #where(condition: string, ...values: string[]): Promise<(Entry | Written)[]> {
    const query = `SELECT record FROM flow_steps WHERE ${condition} ORDER BY id || ''`;
    return (await this.connection.query<{ record: string }>(query, ...values)).map(({ record }) => JSON.parse(record));
  }

  async hasVersion1(): Promise<boolean> {
    return (await this.connection.query("SELECT 1 FROM flow_steps WHERE format = 1 LIMIT 1")).length > 0;
  }

  /** The entry as it is now, locked until the transaction ends. */
  async reload({ id }: Entry): Promise<Entry | undefined> {
    await this.connection.query("UPDATE flow_steps SET format = format WHERE id = $1", id);
    return (await this.#where("id = $1", id))[0] as Entry | undefined;
  }

  /** An entry whose marker is on the table is among them, even if it names the table as it was before a rename. */
  async recordsOf(table: Table): Promise<Records> {
    if (!await this.#isThere()) return { made: [], marking: [], written: undefined, indexes: [] };
    const [isIt, indexes] = [await this.catalog.matcherFor(table), await this.catalog.indexes(table)];
    // In SQLite, table("t", "s") and table("s.t") are one.
    const names = [table.name, sqliteNameOf(table), table.name.replace(/^[^.]*\./, "")];
    const found = await this.#where(
      `${this.#nameIn("made")} IN ($1, $2, $3) OR ${this.#nameIn("mark")} IN ($4, $5, $6)`,
      ...names,
      ...names,
    );
    const entries = found.filter((record) => "definition" in record);
    for (const marker of indexes.filter((name) => /^flow_mark_[0-9a-f]{16}$/.test(name))) {
      if (entries.some(({ made, mark }) => made.marker === marker || mark?.marker === marker)) continue;
      entries.push(...await this.#where("record LIKE $1", `%"${marker}"%`) as Entry[]);
    }
    const isOnIt = (possession?: Possession) =>
      possession && (isIt(possession.table) || indexes.includes(possession.marker!));
    const distinct = [...new Map(entries.map((entry) => [entry.id, entry])).values()];
    return {
      made: distinct.filter(({ made }) => isOnIt(made)),
      marking: distinct.filter(({ mark }) => isOnIt(mark)),
      written: found.filter((record) => "writers" in record).find(({ made }) => isIt(made.table)),
      indexes,
    };
  }

  /** The entries of the step that makes a table, or that adds any of some columns to it. */
  async entriesFor(table: Table, columns?: readonly string[]): Promise<Entry[]> {
    return (await this.recordsOf(table)).made.filter(({ made }) =>
      columns ? made.columns?.some((name) => columns.includes(name)) : !made.columns
    );
  }

  async save(record: Entry | Written): Promise<void> {
    await this.connection.query(
      "INSERT INTO flow_steps VALUES ($1, $2, $3) ON CONFLICT (id) DO UPDATE SET format = excluded.format, record = excluded.record",
      record.id,
      "upstream" in record && record.upstream ? 1 : FORMAT,
      JSON.stringify(record),
    );
  }

  async remove({ id }: Entry | Written): Promise<void> {
    await this.connection.query("DELETE FROM flow_steps WHERE id = $1", id);
  }
}

export function markColumnOf({ borrowedMark, columns }: Possession): string {
  return borrowedMark ?? columns![0]!;
}

/** The columns that steps have added to a table, marks among them. */
export function addedColumnsIn({ made, marking }: Records): string[] {
  return [...made.flatMap((entry) => entry.made.columns ?? []), ...marking.map(({ mark }) => markColumnOf(mark!))];
}

export function describePossession({ table, columns }: Possession): string {
  return columns
    ? `the column${columns.length > 1 ? "s" : ""} ${columns.join(", ")} of ${titleOf(table)}`
    : `the table ${titleOf(table)}`;
}
