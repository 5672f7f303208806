// Puts a list together from rows of the old one and rows that are new.
import type { Disk, Look } from "../disk/disk.ts";
import { FOLLOWED, type Head, ITSELF, type List, LISTED, ROW, rowOf } from "./list.ts";

const WAYS: Record<Look, number> = { stat: ITSELF, follow: FOLLOWED, list: LISTED };

export class ListBuilder {
  readonly #paths: string[] = [];
  #rows = new Float64Array(1024 * ROW);
  readonly #starts = [0];
  readonly #uses: number[] = [];
  /** Where the rows of the old list have gone, plus one. */
  readonly #moved: Uint32Array;
  readonly #added = [new Map<string, number>(), new Map<string, number>(), new Map<string, number>()];

  constructor(readonly disk: Disk, readonly old: List | undefined) {
    this.#moved = new Uint32Array(old?.paths.length ?? 0);
  }

  get size(): number {
    return this.#paths.length;
  }

  addRow(path: string, numbers: ArrayLike<number>, from = 0): number {
    const at = this.size * ROW;
    if (at === this.#rows.length) this.#rows = new Float64Array(this.#rows.buffer.transfer(16 * at));
    for (let column = 0; column < ROW; column++) this.#rows[at + column] = numbers[from + column]!;
    return this.#paths.push(path) - 1;
  }

  keepRow(row: number): number {
    return (this.#moved[row] ||= this.addRow(this.old!.paths[row]!, this.old!.rows, row * ROW) + 1) - 1;
  }

  /** The step at hand rests on what it did in the old list. */
  keepStep(step: number): void {
    const { starts, uses } = this.old!;
    for (let at = starts[step]!; at < starts[step + 1]!; at++) this.#uses.push(this.keepRow(uses[at]!));
  }

  /** The step at hand rests on a path, as the disk remembers it. */
  use(look: Look, path: string): void {
    const { disk } = this;
    const way = WAYS[look];
    let row = this.#added[way]!.get(path);
    if (row === undefined) {
      const stat = way === ITSELF ? disk.stat(path) : disk.follow(path);
      row = this.addRow(path, rowOf(way, stat, disk.since, way === LISTED ? disk.list(path) : undefined));
      this.#added[way]!.set(path, row);
    }
    if (row !== this.#uses.at(-1) || this.#uses.length === this.#starts.at(-1)) this.#uses.push(row);
  }

  /** Adds a row that never holds: the root is no file. */
  ruleOutAnswer(): void {
    this.addRow(".", [ITSELF, 1, 0, 0, -1, 0, 0]);
  }

  /** With `standsAlone`, its rows alone can vouch for it. Otherwise they count only for the run as a whole. */
  endStep(standsAlone: boolean): void {
    if (!standsAlone) this.#uses.length = this.#starts.at(-1)!;
    this.#starts.push(this.#uses.length);
  }

  finish(head: Head): List {
    const [starts, uses] = [new Uint32Array(this.#starts), new Uint32Array(this.#uses)];
    return { head, paths: this.#paths, rows: this.#rows.slice(0, this.size * ROW), starts, uses };
  }
}
