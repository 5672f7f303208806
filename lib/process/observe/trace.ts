// Follows one command and all its descendants from stop to stop.
import { Interpreter, type Journals, type Sequel } from "./interpreter.ts";
import { Journal } from "./journal.ts";
import { addressOf, EINTR, errno, libc, Unobservable } from "./libc.ts";
import { CLOSE_JOURNAL, OPEN_JOURNAL, type Outcome, USES_RING } from "./protocol.ts";
import { statusOf, Tracee } from "./tracee.ts";

const PTRACE = { CONT: 7, SYSCALL: 24, GETEVENTMSG: 0x4201, LISTEN: 0x4208 };
const EVENT = { FORK: 1, VFORK: 2, CLONE: 3, EXEC: 4, SECCOMP: 7, STOP: 128 };
const [SIGTRAP, SIGKILL, SIGTERM, AFTER_CALL] = [5, 9, 15, 0x85];
const [WNOHANG, WALL] = [1, 0x40000000];

/** How long after a command's exit the processes that it has left still count as part of it. */
const LINGER_MS = 100;
/** How long a command that is stopped has to remove its lock files. */
const GRACE_MS = 3000;

const status = new Int32Array(new ArrayBuffer(4));
const message = new Int32Array(new ArrayBuffer(8));

function eventMessage(id: number): number {
  libc.ptrace(PTRACE.GETEVENTMSG, id, 0n, addressOf(message.buffer));
  return message[0]!;
}

/** An error that is not the command's doing, such as a full disk, would meet the next command too. */
export function failureOf(error: unknown): Outcome {
  const { message } = error as Error;
  return error instanceof Unobservable ? { is: "stopped", why: `it ${message}` } : { is: "forbidden", why: message };
}

export class Trace {
  readonly #interpreter = new Interpreter((id, path) => this.#takeMessage(id, path));
  /** Every living thread. */
  readonly #threads = new Map<number, Journals>();
  readonly #sequels = new Map<number, Sequel>();
  readonly #nested = new Map<string, Journal>();
  #outcome: Outcome | undefined;
  #hasFilter = false;
  #hasStarted = false;
  #hasEnded = false;

  constructor(readonly pid: number, readonly journal: Journal, readonly onGiveUp: () => void) {
    this.#threads.set(pid, [journal]);
  }

  /** Returns when the command has ended. `isAlone` tells that it has left no process behind. */
  follow(): { outcome: Outcome; isAlone: boolean } {
    while (!this.#outcome && this.#next(0) !== "none");
    const isStopped = this.#outcome?.is === "stopped" || this.#outcome?.is === "forbidden";
    let isAlone = this.#followFor(isStopped ? GRACE_MS : LINGER_MS);
    for (let round = 0; isStopped && !isAlone && round < 30; round++) {
      for (const id of this.#threads.keys()) libc.kill(id, SIGKILL);
      isAlone = this.#followFor(100);
    }
    this.#hasEnded = true;
    let outcome = this.#outcome!;
    try {
      this.journal.close();
    } catch (error) {
      outcome = failureOf(error);
    }
    if (this.#interpreter.hasRefusedRing && !isStopped && !(outcome.is === "exited" && outcome.code === 0)) {
      outcome = { is: "stopped", why: USES_RING };
    }
    return { outcome, isAlone };
  }

  /** Lets the processes that are left go on to their end. With no tracer, the calls that the filter stops would fail. */
  escort(): void {
    while (this.#next(0) !== "none");
  }

  /** Whether all processes have ended in that time. */
  #followFor(milliseconds: number): boolean {
    for (const end = performance.now() + milliseconds; performance.now() < end;) {
      const found = this.#next(WNOHANG);
      if (found === "none") return true;
      if (found === "quiet") libc.usleep(200);
    }
    return false;
  }

  #next(options: number): "handled" | "quiet" | "none" {
    const id = libc.waitpid(-1, status, options | WALL);
    if (id <= 0) return id === 0 || errno() === EINTR ? "quiet" : "none";
    const word = status[0]!;
    if ((word & 0xff) !== 0x7f) this.#ended(id, word & 0x7f, word >> 8 & 0xff);
    else {
      const [signal, event] = [word >> 8 & 0xff, word >> 16];
      try {
        this.#stopped(id, signal, event);
      } catch (error) {
        this.#giveUp(id, failureOf(error));
      }
      // A stop by job control lasts until SIGCONT. A signal is passed on.
      if (event === EVENT.STOP && signal !== SIGTRAP) libc.ptrace(PTRACE.LISTEN, id, 0n, 0n);
      else {
        const passed = event === 0 && signal !== AFTER_CALL ? BigInt(signal) : 0n;
        libc.ptrace(this.#sequels.has(id) ? PTRACE.SYSCALL : PTRACE.CONT, id, 0n, passed);
      }
    }
    return "handled";
  }

  #ended(id: number, signal: number, code: number): void {
    this.#threads.delete(id);
    this.#sequels.delete(id);
    if (id !== this.pid) return;
    this.#outcome ??= signal
      ? { is: "killed", signal }
      : this.#hasStarted
      ? { is: "exited", code }
      : { is: "unstarted" };
  }

  #stopped(id: number, signal: number, event: number): void {
    const journals = this.#journalsOf(id);
    if (event === EVENT.SECCOMP) {
      this.#hasFilter = true;
      if (this.#hasEnded && journals.length === 1) return this.#overhear(id);
      const tracee = new Tracee(id);
      const sequel = tracee.isStopped && this.#interpreter.enter(tracee, journals);
      if (sequel) this.#sequels.set(id, sequel);
    } else if (signal === AFTER_CALL) {
      const [sequel, tracee] = [this.#sequels.get(id), new Tracee(id)];
      this.#sequels.delete(id);
      sequel?.(tracee.isStopped && tracee.hasFailed);
      for (const journal of journals) journal.flush();
    } else if (event === EVENT.EXEC) {
      if (!this.#hasFilter) return this.#giveUp(id, { is: "forbidden", why: "this system does not allow seccomp" });
      this.#hasStarted = true;
      // A thread that calls exec takes over the id of its process.
      const former = eventMessage(id);
      if (former !== id) this.#threads.delete(former);
      this.#sequels.delete(id);
      this.#interpreter.started(id, journals);
    } else if (event >= EVENT.FORK && event <= EVENT.CLONE) {
      const child = eventMessage(id);
      if (this.#nested.size > 0 && !this.#threads.has(child) && libc.kill(child, 0) === 0) {
        this.#threads.set(child, journals);
      }
    }
  }

  #journalsOf(id: number): Journals {
    let journals = this.#threads.get(id);
    if (journals) return journals;
    // A child's first stop can come before its parent has reported it.
    if (this.#nested.size > 0) {
      journals = this.#threads.get(statusOf(id, "Tgid")) ?? this.#threads.get(statusOf(id, "PPid"));
    }
    this.#threads.set(id, journals ??= [this.journal]);
    return journals;
  }

  /** A process that was left behind is not noted any more, but may be a flow, which asks for journals. */
  #overhear(id: number): void {
    const tracee = new Tracee(id);
    if (tracee.isStopped) this.#interpreter.overhear(tracee);
  }

  #takeMessage(id: number, path: string): boolean {
    if (path.startsWith(OPEN_JOURNAL)) {
      const file = path.slice(OPEN_JOURNAL.length);
      const journal = new Journal(file);
      this.#nested.set(file, journal);
      this.#threads.set(id, [...this.#journalsOf(id), journal]);
    } else if (path.startsWith(CLOSE_JOURNAL)) {
      const file = path.slice(CLOSE_JOURNAL.length);
      // It is created either way, so that a flow can tell whether its tracer is one of these.
      (this.#nested.get(file) ?? new Journal(file)).close();
      this.#nested.delete(file);
    } else return false;
    return true;
  }

  /** Stops the command at once, unless it has ended and this is only a process that it has left. */
  #giveUp(id: number, outcome: Outcome): void {
    if (this.#outcome) return;
    this.#outcome = outcome;
    this.onGiveUp();
    for (const other of this.#threads.keys()) libc.kill(other, SIGTERM);
    libc.kill(id, SIGKILL);
  }
}
