// Who each step was when it last ran, for when it is no longer in the graph.
import type { PathSpec } from "../graph/node.ts";
import { redact } from "../util/secrets.ts";
import type { Records, Row } from "./records.ts";

export interface Origin {
  readonly id: string;
  readonly name: string;
  /** The export names of the nearest builder around it, and of the outermost. */
  readonly builder: string;
  readonly target: string;
  /** For a step without outputs: a fingerprint of its command or function, without any value or file. */
  readonly shape: string;
  readonly outputs: readonly PathSpec[];
}

function originOf(row: Row): Origin {
  return { ...row, outputs: JSON.parse(row.outputs as string) } as Origin;
}

export class Origins {
  constructor(readonly records: Records) {}

  save({ id, name, builder, outputs, target, shape }: Origin): void {
    const values = [id, redact(name), builder, JSON.stringify(outputs), target, shape];
    this.records.write("INSERT OR REPLACE INTO origins VALUES (?, ?, ?, ?, ?, ?)", ...values);
  }

  delete(id: string): void {
    this.records.write("DELETE FROM origins WHERE id = ?", id);
  }

  get(id: string): Origin | undefined {
    return this.records.query("SELECT * FROM origins WHERE id = ? AND json_valid(outputs)", id).map(originOf)[0];
  }

  /** The steps with outputs, or those without, whose ids are not `known`. */
  except(known: ReadonlySet<string>, which: "with outputs" | "without outputs"): Origin[] {
    const test = which === "with outputs" ? "outputs != '[]' AND json_valid(outputs)" : "outputs = '[]'";
    return this.records.query(`SELECT * FROM origins WHERE ${test}`).filter(({ id }) => !known.has(id as string))
      .map(originOf);
  }
}
