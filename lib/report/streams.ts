import type { Stream } from "../process/executor.ts";
import { encode } from "../util/bytes.ts";
import { redact } from "../util/secrets.ts";

const closed = new Set<Stream>();
let held: Parameters<typeof write>[] | undefined;

/** Keeps back all that flow prints, until the function that it returns is called. */
export function holdOutput(): () => void {
  const waiting = held = [] as Parameters<typeof write>[];
  return () => {
    held = undefined;
    for (const [stream, data] of waiting.splice(0)) write(stream, data);
  };
}

/** Gives what `work` prints, in place of printing it. */
export function capturePrinted(work: () => void): [Stream, string][] {
  const [outer, captured] = [held, held = [] as Parameters<typeof write>[]];
  try {
    work();
  } finally {
    held = outer;
  }
  return captured.map(([stream, data]) => [stream, redact(data as string)]);
}

let writes = 0;

/** How often flow has written to standard error. */
export function timesWarned(): number {
  return writes;
}

/** Writes to a standard stream. Once its reader has gone, as after `| head`, the run goes on without it. */
export function write(stream: Stream, data: string | Uint8Array): void {
  if (stream === "stderr") writes++;
  if (held) return void held.push([stream, data]);
  const bytes = typeof data === "string" ? encode(redact(data)) : data;
  for (let at = 0; at < bytes.length && !closed.has(stream);) {
    try {
      at += Deno[stream].writeSync(bytes.subarray(at));
    } catch (error) {
      // Another process that shares the stream may have made it non-blocking.
      if (error instanceof Deno.errors.WouldBlock) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
      else closed.add(stream);
    }
  }
}

export function print(lines: string | readonly string[], stream: Stream = "stdout"): void {
  if (typeof lines === "string") write(stream, `${lines}\n`);
  else if (lines.length > 0) write(stream, `${lines.join("\n")}\n`);
}
