import type { Stream } from "../process/executor.ts";
import { write } from "./streams.ts";

/** What is drawn below the log and redrawn as the run goes on. */
export interface Overlay {
  erase(): void;
}

/** The two standard streams as one page: it knows whether a line is still open, and keeps the overlay out of the way. */
export class Screen {
  overlay: Overlay | undefined;
  /** The stream whose last line has not ended. */
  openLine: Stream | undefined;

  /** With `isStdoutTaken`, all goes to standard error. */
  constructor(readonly isStdoutTaken: boolean) {}

  streamFor(stream: Stream): Stream {
    return this.isStdoutTaken ? "stderr" : stream;
  }

  endLine(): void {
    if (this.openLine) write(this.openLine, "\n");
    this.openLine = undefined;
  }

  bytes(wanted: Stream, bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    const stream = this.streamFor(wanted);
    this.overlay?.erase();
    if (this.openLine !== stream) this.endLine();
    write(stream, bytes);
    this.openLine = bytes.at(-1) === 10 ? undefined : stream;
  }

  line(text: string, stream: Stream = "stdout"): void {
    this.overlay?.erase();
    this.endLine();
    write(this.streamFor(stream), `${text}\n`);
  }
}
