import type { Stream } from "./executor.ts";
import { concat } from "../util/bytes.ts";

const LONGEST_LINE = 64 * 1024;
const NOTHING = new Uint8Array();

/** Passes output on in whole lines, so that one stream never breaks into a line of the other. */
export class LineBuffer {
  readonly #held: Record<Stream, Uint8Array> = { stdout: NOTHING, stderr: NOTHING };

  constructor(readonly pass: (stream: Stream, bytes: Uint8Array) => void) {}

  get isHolding(): boolean {
    return this.#held.stdout.length + this.#held.stderr.length > 0;
  }

  add(stream: Stream, bytes: Uint8Array): void {
    if (this.#held[stream].length > 0) bytes = concat([this.#held[stream], bytes]);
    let end = bytes.lastIndexOf(10) + 1;
    if (bytes.length - end > LONGEST_LINE) end = bytes.length;
    this.#held[stream] = bytes.slice(end);
    if (end > 0) this.pass(stream, bytes.slice(0, end));
  }

  /** Passes on the lines that have not ended. */
  flush(): void {
    for (const stream of ["stdout", "stderr"] as const) {
      const bytes = this.#held[stream];
      this.#held[stream] = NOTHING;
      if (bytes.length > 0) this.pass(stream, bytes);
    }
  }
}
