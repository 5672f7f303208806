// `flow watch`, as a machine of five states. After any edits it leaves what a plain `flow run` would.
//
//   loading ──→ running ──→ watching ──→ gathering ──→ loading         any of them ──→ stopped, on a signal
//      └───── a fault ────────↗
//
// None of the buildfile's code runs in this process. A round is a plain run in a worker, which is as fresh as a new
// flow: it is used again only while no function step has run in it and nothing that it has read has changed.
import type { Exit } from "../process/executor.ts";
import { leavingCtrlC, noteCommand, signalToGroup } from "../process/interrupt.ts";
import { errorLine, warningLine } from "../report/errors.ts";
import { print } from "../report/streams.ts";
import { paint, printable } from "../report/style.ts";
import { covers } from "../util/glob.ts";
import { onAbort, sleep } from "../util/timers.ts";
import type { Ended, FromWorker, Loaded } from "./channel.ts";
import { Echoes } from "./echoes.ts";
import { type Folders, openFolders } from "./folders.ts";
import { ServiceHost } from "./service_host.ts";
import { type Change, Sources, type Wish } from "./sources.ts";
import { WorkerProcess } from "./worker_process.ts";

type State =
  /** Gets a worker that has loaded the buildfile as it is now. */
  | "loading"
  /** That worker brings the steps up to date. */
  | "running"
  /** Waits for a change. The next worker may load meanwhile. */
  | "watching"
  /** A save is several changes, and a checkout is many: waits for a lull. */
  | "gathering"
  | "stopped";

const LULL_MS = 12;
/** Long enough to tell a person who goes on editing from a step that has just written. */
const LULL_WHEN_SUSPICIOUS_MS = 400;
const LONGEST_GATHERING_MS = 1000;
/** How soon after its start a service's own change to a file is expected, unless it only adds to it. */
const SERVICE_ECHO_MS = 2000;
const TOO_MANY_FOLDERS = "the system allows no more folders to be watched, so some edits will start no run\n" +
  "Raise the limit, as with `sudo sysctl fs.inotify.max_user_watches=524288`.";

/** What may mend a buildfile that ends its process before it can tell what it has read. */
const ANY_MODULE: Wish = { kind: "input", path: "**/*.{ts,mts,js,mjs,json,jsonc,yaml}", isGlob: true, steps: [] };

export interface WatchOptions {
  readonly root: string;
  readonly launchFolder: string;
  readonly isSilent: boolean;
  readonly isJson: boolean;
  readonly signal: AbortSignal;
}

export class Watch {
  readonly #folders: Folders;
  readonly #sources: Sources;
  readonly #echoes: Echoes;
  readonly #services: ServiceHost;
  /** The one for this round, or for the next. */
  #worker: WorkerProcess | undefined;
  #loaded: Loaded | undefined;
  #last: (Ended & { readonly at: number }) | undefined;
  #written = new Set<string>();
  /** The changes that no round has acted on. */
  #pending: Change[] = [];
  #stirred = Promise.withResolvers<void>();
  #stirredAt = 0;
  #giveBackCtrlC: (() => void) | undefined;

  constructor(readonly options: WatchOptions) {
    const warn = (message: string) => print(warningLine(message), "stderr");
    let isOverLimit = false;
    this.#folders = openFolders(options.root, {
      cares: (path) => this.#sources.mayFeel(path),
      onStir: () => (this.#stirredAt = performance.now(), this.#stirred.resolve()),
      onLimit: () => isOverLimit ||= (warn(TOO_MANY_FOLDERS), true),
    });
    this.#sources = new Sources(options.root, this.#folders);
    this.#echoes = new Echoes(options.root, warn);
    this.#services = new ServiceHost(options.isJson, options.signal);
  }

  #say(text: string): void {
    if (!this.options.isSilent) print(paint("dim", text, "stderr"), "stderr");
  }

  #startWorker(isAhead: boolean): WorkerProcess {
    const worker = new WorkerProcess(this.options.launchFolder, isAhead, (message) => this.#serve(worker, message));
    return worker;
  }

  #serve(worker: WorkerProcess, message: Exclude<FromWorker, Loaded | Ended>): void {
    if (message.type === "start") this.#services.start(message);
    else if (message.type === "halt") {
      this.#services.stop(message.name).then(() => worker.send({ type: "halted", name: message.name }));
    } else if (message.isLent) {
      leavingCtrlC(new Promise<Exit>((resolve) => this.#giveBackCtrlC = () => resolve({ code: 0 })));
    } else this.#giveBackCtrlC?.();
  }

  #dismissWorker(): Promise<void> | undefined {
    const worker = this.#worker;
    this.#worker = undefined;
    return worker?.dismiss();
  }

  #isOutput(path: string): boolean {
    return this.#written.has(path) || (this.#last?.serviceOutputs.some((output) => covers(output, path)) ?? false);
  }

  /** Takes in what has changed, and says whether that was anything new. */
  #look(hasJustRun = false): boolean {
    this.#stirred = Promise.withResolvers();
    const changes = this.#sources.takeChanges();
    if (changes.some(({ affectsLoad }) => affectsLoad)) this.#dismissWorker();
    const edits = Map.groupBy(changes.filter(({ path }) => !this.#isOutput(path)), ({ path }) => path);
    const isSoon = performance.now() - (this.#last?.at ?? 0) < SERVICE_ECHO_MS;
    const steps = new Set(edits.values().flatMap((same) => same.flatMap(({ steps }) => steps)));
    const hasServiceWritten = !hasJustRun && this.#services.mayHaveWritten([...steps]);
    const count = this.#pending.length;
    for (const [path, same] of edits) {
      const mayBeEcho = hasJustRun || (hasServiceWritten && (isSoon || this.#echoes.hasGrown(path)));
      if (this.#echoes.admit(same[0]!, mayBeEcho)) this.#pending.push(...same);
    }
    return this.#pending.length > count;
  }

  async #loading(): Promise<State> {
    if (this.#worker?.hasExited) this.#worker = undefined;
    const worker = this.#worker ??= this.#startWorker(false);
    const stopListening = onAbort(this.options.signal, () => worker.dismiss());
    const loaded = await worker.loaded;
    stopListening();
    if (worker.isAhead && !loaded) return "loading";
    this.#follow(loaded);
    if (worker.isAhead) this.#look();
    if (worker !== this.#worker) return "loading";
    if (loaded?.declared) return "running";
    // It prints its fault when it is told to run.
    if (loaded) await worker.run({ type: "run", services: {} });
    else await this.#reportEnd(worker);
    await this.#dismissWorker();
    [this.#pending, this.#last] = [[], undefined];
    this.#echoes.onRun();
    this.#look(true);
    return "watching";
  }

  #follow(loaded: Loaded | undefined): void {
    if (loaded && loaded === this.#loaded) return;
    this.#loaded = loaded;
    this.#sources.follow("load", loaded?.load ?? [ANY_MODULE], loaded?.since);
    if (loaded?.declared) this.#sources.follow("declared", loaded.declared);
  }

  async #reportEnd(worker: WorkerProcess): Promise<void> {
    const { code, signal } = await worker.exited;
    const how = signal ? `was killed by ${signal}` : `ended with status ${code}`;
    if (!this.options.signal.aborted) print(errorLine(`the buildfile's process ${how}`), "stderr");
  }

  /** The steps with a reason to run; undefined for all. */
  #takeAffected(): string[] | undefined {
    const changes = this.#pending.splice(0);
    if (!this.#last || changes.some(({ affectsLoad }) => affectsLoad)) return undefined;
    return [...new Set([...changes.flatMap(({ steps }) => steps), ...this.#last.unfinished])];
  }

  async #running(): Promise<State> {
    const [worker, loaded] = [this.#worker!, this.#loaded!];
    if (loaded.services) await this.#services.stopAll(loaded.services);
    this.#echoes.onRun();
    this.#services.beginRound((message) => worker.send(message));
    // A signal from the terminal has reached the worker too.
    const stopListening = onAbort(
      this.options.signal,
      async () => await signalToGroup() || worker.send({ type: "stop" }),
    );
    const ended = await worker.run({ type: "run", affected: this.#takeAffected(), services: this.#services.keys });
    stopListening();
    this.#giveBackCtrlC?.();
    this.#services.endRound();
    if (!ended) await this.#reportEnd(worker);
    if (!ended?.isUnchanged || !loaded.isRepeatable) await this.#dismissWorker();

    this.#last = ended && { ...ended, at: performance.now() };
    if (ended?.found) this.#sources.follow("found", ended.found, ended.since);
    if (ended?.found?.length === 0 && loaded.declared?.length === 0) {
      this.#say("no step has an input, so only the buildfile is watched. Name the sources with .inputs(…).");
    }
    // What a step has removed was its own too.
    this.#written = this.#written.union(new Set(ended?.written));
    this.#look(true);
    if (ended?.written) this.#written = new Set(ended.written);
    if (ended && loaded.isRepeatable && !this.options.signal.aborted) this.#worker ??= this.#startWorker(true);
    return "watching";
  }

  async #watching(): Promise<State> {
    let isWaiting = true;
    const worker = this.#worker;
    worker?.loaded.then((loaded) => {
      if (!isWaiting || !loaded || worker !== this.#worker) return;
      worker.send({ type: "mind", tokens: this.#services.tokens });
      this.#follow(loaded);
      this.#stirred.resolve();
    });
    this.#say("watching for changes");
    const stopListening = onAbort(this.options.signal, () => this.#stirred.resolve());
    while (this.#pending.length === 0 && !this.options.signal.aborted) {
      await this.#stirred.promise;
      // A file that changes all the time, such as a log, must not keep flow looking.
      if (!this.#look()) await sleep(LULL_MS);
    }
    stopListening();
    isWaiting = false;
    return "gathering";
  }

  async #gathering(): Promise<State> {
    if (this.#echoes.isSuspicious) await sleep(LULL_WHEN_SUSPICIOUS_MS);
    const deadline = performance.now() + LONGEST_GATHERING_MS;
    do {
      await sleep(Math.max(0, this.#stirredAt + LULL_MS - performance.now()));
    } while (this.#look() && performance.now() < deadline);
    const [first, ...others] = new Set(this.#pending.map(({ path }) => path));
    this.#say(`\n${printable(first!)}${others.length > 0 ? ` and ${others.length} more` : ""} changed`);
    return "loading";
  }

  async runUntilStopped(): Promise<void> {
    using _ = this.#folders;
    noteCommand();
    const next: Record<Exclude<State, "stopped">, () => Promise<State>> = {
      loading: () => this.#loading(),
      running: () => this.#running(),
      watching: () => this.#watching(),
      gathering: () => this.#gathering(),
    };
    try {
      for (let state: State = "loading"; state !== "stopped";) {
        state = this.options.signal.aborted ? "stopped" : await next[state]();
      }
    } finally {
      await Promise.all([this.#dismissWorker(), this.#services.stopAll()]);
    }
  }
}
