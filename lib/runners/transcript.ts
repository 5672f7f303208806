import type { Result } from "../store/result.ts";
import type { Stream } from "../process/executor.ts";
import { concat, decode } from "../util/bytes.ts";
import { FlowError } from "../util/errors.ts";
import { LIMITS } from "../util/limits.ts";
import { StreamRedactor } from "../util/secrets.ts";

export interface CommandResult {
  code: number;
  stdout: string;
  stderr: string;
  outputs: string[];
}

type Chunk = readonly [Stream, Uint8Array];

export const TOO_MUCH_OUTPUT = `more than ${LIMITS.capturedBytes >> 20} MiB of output cannot be used as a value: ` +
  "write it to an output() file";

export function commandResultOf(code: number, log: readonly Chunk[], isPartial: boolean, outputs: string[]) {
  const textOf = (wanted: Stream) => {
    if (isPartial) throw new FlowError(`the command's output was not kept whole; ${TOO_MUCH_OUTPUT}`);
    return decode(concat(log.filter(([stream]) => stream === wanted).map(([, bytes]) => bytes)));
  };
  const result: CommandResult = {
    code,
    get stdout() {
      return textOf("stdout");
    },
    get stderr() {
      return textOf("stderr");
    },
    outputs,
  };
  return isPartial ? result : { ...result };
}

/** What one attempt at a step prints: passed on with secrets masked, and kept up to a limit. */
export class Transcript {
  /** As printed, for the step's value. */
  readonly chunks: Chunk[] = [];
  isCut = false;
  /** It was printed for a terminal, so it must never be taken for the command's value. */
  isForTerminal = false;
  #size = 0;
  readonly #shown: Chunk[] = [];
  #redactors: Record<Stream, StreamRedactor> | undefined;

  constructor(readonly limit: number, readonly show: (stream: Stream, bytes: Uint8Array) => void) {}

  write(stream: Stream, bytes: Uint8Array): void {
    this.isCut ||= (this.#size += bytes.length) > this.limit;
    // A copy, since a chunk from a pipe holds on to a far larger buffer.
    if (!this.isCut) this.chunks.push([stream, bytes = bytes.slice()]);
    this.#redactors ??= { stdout: new StreamRedactor(), stderr: new StreamRedactor() };
    this.#pass(stream, this.#redactors[stream].pass(bytes));
  }

  #pass(stream: Stream, bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    if (!this.isCut) this.#shown.push([stream, bytes]);
    this.show(stream, bytes);
  }

  end(): void {
    if (!this.#redactors) return;
    for (const stream of ["stdout", "stderr"] as const) this.#pass(stream, this.#redactors[stream].pass());
  }

  /** The part of a result that holds the log. */
  toStored(): Pick<Result, "log" | "logIsPartial"> {
    const runs: [Stream, Uint8Array[]][] = [];
    for (const [stream, bytes] of this.#shown) {
      if (runs.at(-1)?.[0] !== stream) runs.push([stream, []]);
      runs.at(-1)![1].push(bytes);
    }
    const log = runs.map(([stream, parts]) => [stream, concat(parts).toBase64()] as const);
    const isPartial = this.isCut || this.isForTerminal || this.#redactors?.stdout.masked ||
      this.#redactors?.stderr.masked;
    return isPartial ? { log, logIsPartial: true } : { log };
  }
}
