import type { Observation } from "./observe/observation.ts";

export type Stream = "stdout" | "stderr";

/** A command, ready to start. */
export interface Launch {
  readonly name: string;
  /** The command as `sh` is to read it. */
  readonly script: string;
  /** The same command as a program and arguments, if it needs no shell. */
  readonly argv: readonly string[] | undefined;
  readonly hasPipe: boolean;
  /** Absolute. */
  readonly cwd: string;
  /** A folder for scratch files that every machine which may run the command can read. */
  readonly sharedFolder: string;
  /** Set on top of flow's own environment. */
  readonly env: Readonly<Record<string, string>>;
  /** Tells this command's processes from all others, even after they have lost their parent. */
  readonly token: string;
  readonly interactive: boolean;
  /** Its standard input stays open and empty, where others meet the end at once. */
  readonly holdsStdin?: boolean;
  /** It gets a session of its own, which the terminal's signals do not reach. */
  readonly isDetached?: boolean;
  /** Where a stream leads in place of a pipe. Whoever sets this reads the other end. */
  readonly terminals?: Partial<Record<Stream, { readonly descriptor: number; readonly path: string }>>;
  readonly cpus: number | undefined;
  readonly memoryBytes: number | undefined;
  /** Asks for the command to be observed. What it touches is appended to this file, which outlasts a crash of flow. */
  readonly journal?: string;
  /** Stops the command with all its processes. */
  readonly signal: AbortSignal;
  onOutput(stream: Stream, bytes: Uint8Array): void;
}

export interface Exit {
  readonly code: number;
  /** Why it ended, where it did not exit by itself: "was killed by SIGSEGV". This is a failure whatever the code. */
  readonly accident?: string;
  /** It printed to what it took for a terminal, so its output may not be what a pipe would have got. */
  readonly printedForTerminal?: boolean;
  /** What it touched, if that was asked for and this executor can tell. */
  readonly observation?: Observation;
  /** Why it could not be observed: "it starts the setuid program /usr/bin/sudo". It was stopped, and must start again. */
  readonly unobserved?: string;
}

/** Somewhere to run commands. */
export interface Executor {
  /** Settles once the command has ended. */
  run(launch: Launch): Promise<Exit>;
  /** Its commands take no CPU of this machine. */
  readonly isRemote: boolean;
  /** How long an output may take to show up here after its command has ended, in milliseconds. */
  readonly outputDelay: number;
}
