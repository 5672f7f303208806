import type { Chunk } from "../decide/command_result.ts";
import type { Result } from "../store/result.ts";
import type { Stream } from "../process/executor.ts";
import { concat } from "../util/bytes.ts";
import { StreamRedactor } from "../util/secrets.ts";

/** What one attempt at a step prints: passed on with secrets masked, and kept up to a limit. */
export class Transcript {
  /** As printed, for the step's value. */
  readonly chunks: Chunk[] = [];
  isCut = false;
  /** Called when the limit is passed. */
  onCut: (() => void) | undefined;
  /** It was printed for a terminal, so it must never be taken for the command's value. */
  isForTerminal = false;
  #size = 0;
  readonly #shown: Chunk[] = [];
  #redactors: Record<Stream, StreamRedactor> | undefined;

  constructor(readonly limit: number, readonly show: (stream: Stream, bytes: Uint8Array) => void) {}

  write(stream: Stream, bytes: Uint8Array): void {
    if (!this.isCut && (this.#size += bytes.length) > this.limit) {
      this.isCut = true;
      this.onCut?.();
    }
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
