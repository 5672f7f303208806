// What runs have taught about steps and files beside their results. It outlasts failures and edits of the buildfile.
import type { Records } from "./records.ts";
import { fromRow, toColumns } from "./rows.ts";

export interface StepNotes {
  /**
   * Why it could not be observed. With a `command`, the fingerprint of the text that this goes for, it is not tried
   * again. Without, the cause was the system.
   */
  readonly unobserved?: { readonly why: string; readonly command?: number };
  /** Files that its command names, and that changed while it ran unobserved. */
  readonly writtenWords?: readonly string[];
  /** Undeclared files in which its tool may keep an account of its work. */
  readonly state?: readonly string[];
  /** The outputs that this account may know of. Absent where the files are older than flow's records. */
  readonly accounted?: readonly string[];
}

/** A file or folder that a step has made without declaring it. flow never removes one. */
export interface Byproduct {
  readonly step: string;
  /** Of a file, as the step left it. Once that has changed, the file is the user's. */
  readonly stamp?: string;
}

/** A table of records by their ids. */
export class Notes<T> {
  readonly #known: Map<string, T | undefined>;

  constructor(readonly records: Records, readonly table: "notes" | "byproducts") {
    this.#known = records.newMemo();
  }

  get(id: string): T | undefined {
    if (!this.#known.has(id)) {
      const [row] = this.records.query(`SELECT json, checksum FROM ${this.table} WHERE id = ?`, id);
      this.#known.set(id, fromRow(id, row));
    }
    return this.#known.get(id);
  }

  /** A record with nothing in it is deleted. */
  set(id: string, record: T | undefined): void {
    const [json, checksum] = toColumns(id, record ?? {});
    if (json === JSON.stringify(this.get(id) ?? {})) return;
    this.#known.set(id, record);
    if (json === "{}") this.records.write(`DELETE FROM ${this.table} WHERE id = ?`, id);
    else this.records.write(`INSERT OR REPLACE INTO ${this.table} VALUES (?, ?, ?)`, id, json, checksum);
  }
}
