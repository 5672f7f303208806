import { FlowError } from "../../mod.ts";
import { Catalog } from "./catalog.ts";
import type { Connection } from "./connection.ts";
import { quote } from "./render.ts";
import { exactTable, type Table, titleOf } from "./table.ts";

/** The version of the rows in `flow_steps`. A change to it comes with a migration from each earlier version. */
const FORMAT = 1;
const LEDGER = exactTable({ name: "flow_steps" });
/** Any number that other programs are unlikely to lock. */
const SET_UP_LOCK = 0x666c6f77;

/** A table, or some columns, that a step has made. */
export interface Possession {
  readonly table: Table;
  /** Absent where it is the whole table. */
  readonly columns?: readonly string[];
  /** The columns that a whole table was made with. */
  readonly madeWith?: readonly string[];
  /** The user's own column that holds the step's marks. It is cleared, never dropped. */
  readonly borrowedMark?: string;
  /** An index that went in with it. It goes when the table goes, so a later table of the same name lacks it. */
  readonly marker?: string;
  /** In place of a marker: a digest of the text of a view. */
  readonly text?: string;
}

/** What is recorded of one step. This is stored, so fields may be added but none changed. */
export interface Entry {
  /** New each time the step starts from nothing. */
  readonly id: string;
  /** Grows each time it goes on with more rows. */
  readonly revision: number;
  /** Digests, since values in the SQL may be secret. */
  readonly definition: Readonly<Record<string, string>>;
  /** The version of each step before it, when it started from nothing. */
  readonly upstream: Readonly<Record<string, string>>;
  readonly made: Possession;
  readonly mark?: Possession;
}

/** flow's records in a database, in the table `flow_steps`. */
export class Ledger {
  readonly catalog: Catalog;

  constructor(readonly connection: Connection) {
    this.catalog = new Catalog(connection);
  }

  /** Makes the table, and the schema of a step's own. This is apart from the step's transaction, which may be long. */
  async setUp(schema: string | undefined): Promise<void> {
    const { connection } = this;
    const isPostgres = connection.dialect === "postgres";
    const lacksSchema = isPostgres && schema !== undefined &&
      (await connection.query("SELECT 1 FROM pg_namespace WHERE nspname = $1", schema)).length === 0;
    if (!lacksSchema && await this.catalog.relation(LEDGER)) return;
    await connection.transaction(async () => {
      if (isPostgres) await connection.script(`SELECT pg_advisory_xact_lock(${SET_UP_LOCK})`);
      await connection.script(
        "CREATE TABLE IF NOT EXISTS flow_steps (id TEXT PRIMARY KEY, format INTEGER NOT NULL, record TEXT NOT NULL)",
      );
      if (lacksSchema) await connection.script(`CREATE SCHEMA IF NOT EXISTS ${quote(schema, "postgres")}`);
    });
  }

  async entries(): Promise<Entry[]> {
    if (!await this.catalog.relation(LEDGER)) return [];
    if ((await this.catalog.columnsAmong(LEDGER, ["format"])).length === 0) {
      throw new FlowError("flow keeps its records in flow_steps, but another table has that name\nRename that table.");
    }
    const rows = await this.connection.query<{ format: number; record: string }>(
      "SELECT format, record FROM flow_steps ORDER BY id",
    );
    const newer = rows.find(({ format }) => format > FORMAT);
    if (newer) {
      throw new FlowError(
        `flow_steps is from a newer flow (format ${newer.format}; this one reads ${FORMAT})\nUpgrade flow.`,
      );
    }
    return rows.map(({ record }) => JSON.parse(record));
  }

  /** The entries of the step that makes a table, or that adds any of some columns to it. */
  async entriesFor(table: Table, columns?: readonly string[], among?: Entry[]): Promise<Entry[]> {
    const isIt = await this.catalog.matcherFor(table);
    return (among ?? await this.entries()).filter(({ made }) =>
      isIt(made.table) && (columns ? made.columns?.some((name) => columns.includes(name)) : !made.columns)
    );
  }

  async save(entry: Entry): Promise<void> {
    const text = "INSERT INTO flow_steps VALUES ($1, $2, $3) ON CONFLICT (id) DO UPDATE SET record = excluded.record";
    await this.connection.query(text, entry.id, FORMAT, JSON.stringify(entry));
  }

  async remove({ id }: Entry): Promise<void> {
    await this.connection.query("DELETE FROM flow_steps WHERE id = $1", id);
  }
}

export function describePossession({ table, columns }: Possession): string {
  return columns
    ? `the column${columns.length > 1 ? "s" : ""} ${columns.join(", ")} of ${titleOf(table)}`
    : `the table ${titleOf(table)}`;
}
