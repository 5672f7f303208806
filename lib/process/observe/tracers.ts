// flow's end of the tracers. Each runs one command at a time, and is used again, so that its start is paid once a slot.
import { fromFileUrl } from "@std/path";
import { concat, decode, encode } from "../../util/bytes.ts";
import type { Launch, Stream } from "../executor.ts";
import { type Outcome, type Reply, type Request, TRACER_ARGUMENT } from "./protocol.ts";

function tracerCommand(): string[] {
  if (Deno.build.standalone) return [Deno.execPath(), TRACER_ARGUMENT];
  const script = fromFileUrl(new URL(import.meta.url.endsWith(".ts") ? "tracer.ts" : "tracer.js", import.meta.url));
  return [Deno.execPath(), "run", "-A", "--quiet", "--no-config", "--no-lock", "--no-npm", script];
}

/** Where in `bytes` the mark begins, or what may be its beginning at the very end. */
function findMark(bytes: Uint8Array, mark: Uint8Array): number {
  for (let at = -1; (at = bytes.indexOf(mark[0]!, at + 1)) >= 0;) {
    if (mark.every((byte, index) => at + index >= bytes.length || bytes[at + index] === byte)) return at;
  }
  return bytes.length;
}

type Listener = Pick<Launch, "onOutput"> & { onStart(pid: number): void };

class Tracer {
  readonly #child: Deno.ChildProcess;
  readonly #requests: WritableStreamDefaultWriter<Uint8Array>;
  readonly #readers: Record<Stream, ReadableStreamDefaultReader<Uint8Array>>;
  readonly #mark = `\x01${crypto.randomUUID()}`;
  isRetired = false;

  constructor() {
    const [program, ...args] = tracerCommand();
    this.#child = new Deno.Command(program!, { args, cwd: "/", stdin: "piped", stdout: "piped", stderr: "piped" })
      .spawn();
    this.#child.status.then(() => this.isRetired = true);
    this.#child.unref();
    this.#requests = this.#child.stdin.getWriter();
    this.#readers = { stdout: this.#child.stdout.getReader(), stderr: this.#child.stderr.getReader() };
  }

  /** Passes output on until the command has ended. Returns nothing if the tracer has died. */
  async #relay(stream: Stream, listener: Listener): Promise<Reply & { is: "ended" } | undefined> {
    const mark = encode(this.#mark);
    let held: Uint8Array = new Uint8Array();
    let isMuted = false;
    for (let chunk; !(chunk = await this.#readers[stream].read()).done;) {
      held = held.length > 0 ? concat([held, chunk.value]) : chunk.value;
      while (true) {
        const at = findMark(held, mark);
        if (at > 0 && !isMuted) listener.onOutput(stream, held.subarray(0, at));
        held = held.subarray(at);
        const end = held.indexOf(10);
        if (end < 0) break;
        const reply: Reply = JSON.parse(decode(held.subarray(mark.length, end)));
        if (reply.is === "ended") return reply;
        if (reply.is === "started") listener.onStart(reply.pid);
        else isMuted = true;
        held = held.subarray(end + 1);
      }
    }
  }

  async run(request: Omit<Request, "mark">, listener: Listener): Promise<Outcome> {
    this.#child.ref();
    let hasStarted = false;
    const onStart = (pid: number) => (hasStarted = true, listener.onStart(pid));
    const relays = (["stdout", "stderr"] as const).map((stream) => this.#relay(stream, { ...listener, onStart }));
    this.#requests.write(encode(`${JSON.stringify({ ...request, mark: this.#mark })}\n`)).catch(() => {});
    let ended;
    try {
      [ended] = await Promise.all(relays);
    } finally {
      this.#child.unref();
      this.isRetired ||= ended?.isRetired ?? true;
      if (this.isRetired) {
        for (const reader of Object.values(this.#readers)) reader.cancel().catch(() => {});
        this.#requests.close().catch(() => {});
      }
    }
    if (ended) return ended.outcome;
    const { signal, code } = await this.#child.status;
    // Its tracees have gone with it. Until it is ready, it also dies of the terminal's Ctrl-C.
    if (hasStarted || signal) return { is: "killed", signal: signal ? code - 128 : 9 };
    return { is: "forbidden", why: "flow's tracer does not start here" };
  }
}

const idle: Tracer[] = [];

/** Starts one before it is needed. */
export function keepTracerReady(): void {
  if (idle.length === 0) idle.push(new Tracer());
}

/** Runs a command under a tracer that is free, or under a new one. */
export async function runTraced(request: Omit<Request, "mark">, listener: Listener): Promise<Outcome> {
  let tracer = idle.pop();
  while (tracer?.isRetired) tracer = idle.pop();
  tracer ??= new Tracer();
  const outcome = await tracer.run(request, listener);
  if (!tracer.isRetired) idle.push(tracer);
  return outcome;
}
