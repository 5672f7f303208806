// The stored state of each step, and the only transitions that change it:
//
//   any ──start──▶ running ──succeed──▶ succeeded ──outdate──▶ outdated
//                     └─────fail──────▶ failed                 any ──reset──▶ none
import type { PathSpec } from "../graph/node.ts";
import type { Records } from "./records.ts";
import type { Fact, OutputEntry, Result } from "./result.ts";
import { fromRow, toColumns } from "./rows.ts";
import { Summaries } from "./summaries.ts";

/** By path: the stat signature of each thing that was there, and for a file of the user's, its digest and size. */
export type Snapshot = Readonly<Record<string, readonly [signature: string, digest?: string, size?: number]>>;

/** What an incremental step may build on: all that it left when it last ended in good order. */
export type Base = readonly OutputEntry[];

/** It is at work, or flow was killed while it was. This holds enough to find its files without the buildfile. */
export interface Running {
  readonly status: "running";
  /** Finds its processes. Empty for a restore. */
  readonly token: string;
  readonly outputs: readonly PathSpec[];
  readonly outputExcludes: readonly string[];
  readonly before: Snapshot;
  /** What was moved to saved/ to make way for it, and has not been announced yet. */
  readonly copies?: readonly unknown[];
  readonly base?: Base;
}

export interface Succeeded {
  readonly status: "succeeded";
  readonly key: string;
  readonly facts: readonly Fact[];
  readonly result: Result;
  /** It may have built on a file that flow has no record of, so the result holds only while it stays in place. */
  readonly isUnrepeatable?: boolean;
}

/** After "failed" its outputs are not to be used. After "outdated" they are whole, but nothing vouches for them. */
export interface Ended {
  readonly status: "failed" | "outdated";
  readonly base?: Base;
}

export type StepState = Running | Succeeded | Ended;

export function baseOf(state: StepState | undefined): Base | undefined {
  if (state?.status !== "succeeded") return state?.base;
  return state.result.notIncremental ? undefined : state.result.outputs;
}

export class States {
  readonly #known: Map<string, StepState | undefined>;
  #summaries: Summaries | undefined;

  constructor(readonly records: Records) {
    this.#known = records.newMemo();
  }

  /** Every step that has run here. */
  get summaries(): Summaries {
    return this.#summaries ??= new Summaries(this.records);
  }

  get(id: string): StepState | undefined {
    if (!this.#known.has(id)) {
      this.#known.set(id, fromRow(id, this.records.query("SELECT json, checksum FROM runs WHERE id = ?", id)[0]));
    }
    return this.#known.get(id);
  }

  successOf(id: string): Succeeded | undefined {
    const state = this.get(id);
    return state?.status === "succeeded" ? state : undefined;
  }

  /** To be committed before the step acts, so that no crash can leave a state that it has made untrue. */
  start(id: string, running: Omit<Running, "status">): void {
    this.#set(id, { status: "running", ...running });
  }

  succeed(id: string, success: Omit<Succeeded, "status">): void {
    this.#set(id, { status: "succeeded", ...success });
  }

  fail(id: string, base?: Base): void {
    this.#set(id, { status: "failed", base });
  }

  outdate(id: string, base = baseOf(this.get(id))): void {
    this.#set(id, { status: "outdated", base });
  }

  /** As if it had never run. */
  reset(id: string): void {
    this.#set(id, undefined);
  }

  #set(id: string, state: StepState | undefined): void {
    this.#known.set(id, state);
    if (this.summaries.get(id)?.seal) this.summaries.update(id, { seal: 0 });
    if (!state) return this.records.write("DELETE FROM runs WHERE id = ?", id);
    const [json, checksum] = toColumns(id, state);
    // Its outputs are also listed in a result and in the ledger, and there are rows about it in other tables.
    if (state.status === "succeeded") this.records.addBytes(3 * json.length + 500);
    const token = state.status === "running" ? state.token : null;
    this.records.write("INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?)", id, token, json, checksum);
  }

  running(): [id: string, Running][] {
    return this.records.query("SELECT * FROM runs WHERE token IS NOT NULL").flatMap((row) => {
      const state = fromRow<Running>(row.id, row);
      return state ? [[row.id as string, state]] : [];
    });
  }

  idsStartingWith(prefix: string): string[] {
    return this.records.query("SELECT id FROM runs WHERE id >= ? AND id < ?", prefix, `${prefix}\uffff`)
      .map(({ id }) => id as string);
  }

  /** A damaged one is undefined. */
  *all(): Generator<[id: string, StepState | undefined]> {
    for (const row of this.records.rowsOf("runs", "id")) yield [row.id as string, fromRow(row.id, row)];
  }
}
