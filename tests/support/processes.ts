// Child processes for the tests and the benchmark.
import { dirname } from "@std/path";

export const PATH = `${dirname(Deno.execPath())}:${Deno.env.get("PATH")}:/usr/sbin`;

/** Only a bound for a test that has gone wrong. No test measures time. */
const PATIENCE_MS = 60_000;

type Variables = Record<string, string | undefined>;

export interface RunningOptions {
  cwd?: string;
  env?: Variables;
  stdin?: string;
  uid?: number;
  gid?: number;
}

/** This environment, without what would change how flow behaves. */
export function cleanEnv(extra: Variables = {}): Record<string, string> {
  const kept = Object.entries(Deno.env.toObject()).filter(([name]) =>
    !/^(FLOW_|MAKE|MFLAGS|GITHUB_|NO_COLOR|FORCE_COLOR|PG|SLURM_|TMUX)/.test(name)
  );
  const all = Object.entries<string | undefined>({ ...Object.fromEntries(kept), PATH, ...extra });
  return Object.fromEntries(all.filter((entry): entry is [string, string] => entry[1] !== undefined));
}

export async function until(
  condition: () => unknown,
  what: string | (() => string) = String(condition),
): Promise<void> {
  for (const start = Date.now(); !await condition(); await new Promise((resolve) => setTimeout(resolve, 10))) {
    if (Date.now() - start > PATIENCE_MS) {
      throw new Error(`gave up waiting for ${typeof what === "function" ? what() : what}`);
    }
  }
}

export function freePort(): number {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

export class Running {
  out = "";
  err = "";
  all = "";
  code: number | undefined;
  readonly done: Promise<this>;
  readonly #child: Deno.ChildProcess;
  #seen = 0;

  constructor(program: string, args: string[], { env, stdin, ...options }: RunningOptions = {}) {
    const streams = { stdin: stdin === undefined ? "null" : "piped", stdout: "piped", stderr: "piped" } as const;
    const child = this.#child = new Deno.Command(program, {
      ...options,
      ...streams,
      args,
      clearEnv: true,
      env: cleanEnv(env),
    }).spawn();
    if (stdin !== undefined) new Blob([stdin]).stream().pipeTo(child.stdin).catch(() => {});
    const collect = async (stream: ReadableStream<BufferSource>, name: "out" | "err") => {
      for await (const text of stream.pipeThrough(new TextDecoderStream())) {
        [this[name], this.all] = [this[name] + text, this.all + text];
      }
    };
    const timer = setTimeout(() => this.kill("SIGKILL"), 15 * PATIENCE_MS);
    this.done = Promise.all([child.status, collect(child.stdout, "out"), collect(child.stderr, "err")])
      .then(([{ code }]) => (clearTimeout(timer), Object.assign(this, { code })));
  }

  get hasEnded(): boolean {
    return this.code !== undefined;
  }

  get lines(): string[] {
    return this.out.split("\n").filter(Boolean);
  }

  /** Waits for text that comes after what the last call found. */
  async waitFor(text: string): Promise<void> {
    await until(() => this.all.includes(text, this.#seen) || this.hasEnded, () => `${text} in:\n${this.all}`);
    if (!this.all.includes(text, this.#seen)) throw new Error(`it ended without ${text}:\n${this.all}`);
    this.#seen = this.all.indexOf(text, this.#seen) + text.length;
  }

  kill(signal: Deno.Signal = "SIGTERM"): Promise<this> {
    try {
      this.#child.kill(signal);
    } catch {
      // It has ended.
    }
    return this.done;
  }
}
