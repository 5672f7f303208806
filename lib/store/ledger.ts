// Which files in the project steps have written. It is kept by path, so no edit of the buildfile loses it.
import type { Records } from "./records.ts";
import type { OutputEntry } from "./result.ts";
import { fromRow, toColumns } from "./rows.ts";

/** A path without one of these was there first, and is the user's. */
export interface Written {
  /** The id of the step. */
  readonly step: string;
  /** What the step left there. Absent for a pipe or a socket, and after a crash, when anyone may have written it. */
  readonly entry?: OutputEntry;
  /** The step is known to have written it. Otherwise it only turned up while the step was running. */
  readonly isSure?: boolean;
}

export class Ledger {
  readonly #known: Map<string, Written | undefined>;

  constructor(readonly records: Records) {
    this.#known = records.newMemo();
  }

  get(path: string): Written | undefined {
    if (!this.#known.has(path)) {
      this.#known.set(
        path,
        fromRow(path, this.records.query("SELECT json, checksum FROM files WHERE id = ?", path)[0]),
      );
    }
    return this.#known.get(path);
  }

  set(path: string, written: Written): void {
    this.#known.set(path, written);
    this.records.write("INSERT OR REPLACE INTO files VALUES (?, ?, ?)", path, ...toColumns(path, written));
  }

  delete(path: string): void {
    this.#known.set(path, undefined);
    this.records.write("DELETE FROM files WHERE id = ?", path);
  }

  *all(): Generator<[path: string, Written]> {
    for (const row of this.records.rowsOf("files", "id")) {
      const written = fromRow<Written>(row.id, row);
      if (written) yield [row.id as string, written];
    }
  }
}
