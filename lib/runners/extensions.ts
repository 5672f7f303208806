// Where the engine calls on flow/sql, which it does not import.
import type { Context } from "./context.ts";

/** Set when flow/sql is loaded. */
export const extensions: {
  /** Called before a step with `writes` does its work. */
  beforeWriting?(ctx: Context): Promise<void>;
  /** And after that work. */
  afterWriting?(ctx: Context): Promise<void>;
  /** Whether a step's version is in a database, so that its stamp only mirrors that. */
  keepsVersion?(step: object): boolean;
  /** What a fact from `dependOnTable` would say now. */
  versionOfTable?(ctx: Context, question: unknown): Promise<string>;
} = {};
