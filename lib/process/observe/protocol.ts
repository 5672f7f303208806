// What flow and its tracer say to each other.

/** The first argument with which a compiled flow is the tracer. */
export const TRACER_ARGUMENT = "--be-the-tracer";

/** A line of JSON on the tracer's standard input. */
export interface Request {
  readonly argv: readonly string[];
  readonly cwd: string;
  readonly env: Readonly<Record<string, string>>;
  readonly journal: string;
  /** The terminals, if any, that take the place of its standard output and error. */
  readonly terminals: readonly (string | null)[];
  /** The command writes to the tracer's own output. There, each reply is this mark, JSON and a newline. */
  readonly mark: string;
}

export const USES_RING = "it uses io_uring";
export const UNSTARTED = "it could not be started under the tracer";
/** Unlike the other reasons to start again, these are guesses at why a command has failed. */
export const GUESSES: readonly string[] = [USES_RING, UNSTARTED];

export type Outcome =
  | { readonly is: "exited"; readonly code: number }
  | { readonly is: "killed"; readonly signal: number }
  /** The program could not be started. */
  | { readonly is: "unstarted" }
  /** The command was stopped, since it cannot be observed. */
  | { readonly is: "stopped"; readonly why: string }
  /** Nothing can be observed on this system. */
  | { readonly is: "forbidden"; readonly why: string };

/** "started" comes on standard output, the others on both streams. "ended" follows all that the command has written. */
export type Reply =
  | { readonly is: "started"; readonly pid: number }
  /** The command is about to be stopped, and what it says about that is of no interest. */
  | { readonly is: "stopping" }
  | { readonly is: "ended"; readonly outcome: Outcome; readonly isRetired: boolean };

/**
 * A process has only one tracer, so a flow inside an observed command asks the one that is there. It does so by looking
 * up one of these, followed by a journal's path. After the first, all that the asking process and its future children
 * touch goes to that journal too. The second closes the journal.
 */
export const [OPEN_JOURNAL, CLOSE_JOURNAL] = ["/proc/flow/open", "/proc/flow/close"];
