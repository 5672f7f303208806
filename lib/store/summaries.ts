// The narrow table that a run with nothing to do reads whole.
import type { Records } from "./records.ts";

/** What is known of a step without reading its last run. */
export interface StepSummary {
  /** A fingerprint of its ingredients and of the stat data of all its files, when it was last found fresh; or 0. */
  readonly seal: number;
  readonly millis: number;
  /** The kind and name of each discovered fact, all joined by NUL. */
  readonly discovered: string;
}

/** The `steps` table in memory. It is read and kept as columns, which is far quicker than an object for each row. */
export class Summaries {
  readonly #rows = new Map<string, number>();
  readonly #seals: number[];
  readonly #millis: number[];
  readonly #discovered: string[];

  constructor(readonly records: Records) {
    const [columns] = records.query(`SELECT json_group_array(id) AS ids, json_group_array(seal) AS seals,
      json_group_array(millis) AS millis, json_group_array(discovered) AS discovered FROM steps`);
    const column = (name: string) => JSON.parse(columns?.[name] as string ?? "[]");
    (column("ids") as string[]).forEach((id, row) => this.#rows.set(id, row));
    [this.#seals, this.#millis, this.#discovered] = ["seals", "millis", "discovered"].map(column);
  }

  get size(): number {
    return this.#rows.size;
  }

  has(id: string): boolean {
    return this.#rows.has(id);
  }

  get(id: string): StepSummary | undefined {
    const row = this.#rows.get(id);
    if (row === undefined) return undefined;
    return { seal: this.#seals[row]!, millis: this.#millis[row]!, discovered: String(this.#discovered[row]) };
  }

  update(id: string, change: Partial<StepSummary>): void {
    const { seal, millis, discovered } = { seal: 0, millis: 0, discovered: "", ...this.get(id), ...change };
    this.records.write("INSERT OR REPLACE INTO steps VALUES (?, ?, ?, ?)", id, seal, millis, discovered);
    const row = this.#rows.get(id) ?? this.#seals.length;
    this.#rows.set(id, row);
    [this.#seals[row], this.#millis[row], this.#discovered[row]] = [seal, millis, discovered];
  }

  delete(id: string): void {
    this.#rows.delete(id);
    this.records.write("DELETE FROM steps WHERE id = ?", id);
  }
}
