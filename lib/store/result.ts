// What a step depends on and what it gave, as they are stored and shared.
import type { Stream } from "../process/executor.ts";

/** The kinds of things in a key. */
export type FactKind =
  | "platform"
  | "processor"
  | "command"
  | "response"
  | "names"
  | "cwd"
  | "expect"
  | "variable"
  | "tool"
  | "input"
  | "output"
  | "value"
  | "stamp"
  | "code"
  | "package"
  | "identity"
  | "arguments"
  | "parameter"
  | "builder"
  | "glob"
  | DiscoveredKind;

/** Known only once the step has run. decide/facts.ts says what each kind is. */
export const DISCOVERED_KINDS = [
  "depfile",
  "existing",
  "installed",
  "setting",
  "module",
  "program",
  "read",
  "time",
  "turn",
  "table",
  "database",
  "listing",
  "headers",
  "state",
  "env",
  "observed",
] as const;
export type DiscoveredKind = typeof DISCOVERED_KINDS[number];

/** One thing that a step's result depends on. What may be secret or long is there as a digest. */
export type Fact = readonly [kind: FactKind, name: string, value: string];

export type OutputEntry =
  | {
    readonly path: string;
    readonly kind: "file";
    readonly mode: number;
    readonly digest: string;
    readonly size: number;
  }
  | { readonly path: string; readonly kind: "link"; readonly target: string }
  /** A folder that was `found` there before the step ran is made on a restore, but never removed. */
  | { readonly path: string; readonly kind: "folder"; readonly mode: number; readonly found?: true };

/** What a successful run gave. This is stored, so fields may be added but none changed. */
export interface Result {
  readonly outputs: readonly OutputEntry[];
  /** The result holds only while these do. */
  readonly discovered: readonly Fact[];
  /** Folders around the declared outputs that were links when the step ran. A restore passes through no others. */
  readonly links?: readonly string[];
  /** A command's exit code. */
  readonly code?: number;
  /** A function's value, encoded. Absent where it held a secret. */
  readonly value?: string;
  /** What the step printed, in base64. */
  readonly log: readonly (readonly [Stream, string])[];
  /** The log is not all that was printed, or not as it was printed, so it cannot serve as a value. */
  readonly logIsPartial?: true;
  /** The step did not say `.incremental()`, so its folders may lack what a tool with a state of its own skipped. */
  readonly notIncremental?: true;
}
