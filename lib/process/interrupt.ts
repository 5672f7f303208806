// What Ctrl-C and its kin mean for flow, and for the commands that are running.
import { listenFor } from "../util/signals.ts";
import { Witness } from "./witness.ts";

export const SIGNAL_NUMBERS = { SIGINT: 2, SIGTERM: 15, SIGHUP: 1 };
export type StopSignal = keyof typeof SIGNAL_NUMBERS;

/** `npm run` and `timeout` pass on a signal that flow has had already. No one presses a key twice so fast. */
const SAME_SIGNAL_MS = 100;

const listening = new Set<Interrupt>();
let witness: Witness | undefined;
let interactiveCommands = 0;
let latest: Promise<StopSignal | undefined> | undefined;
let isHurried = false;

/** To be called before a command starts: from now on it matters who else gets a signal. */
export function noteCommand(): void {
  if (listening.size > 0) witness ??= new Witness();
}

/** The signal that stops this run, if the commands in flow's process group have had it too. */
export async function signalToGroup(): Promise<StopSignal | undefined> {
  return await latest;
}

/** Whether a second signal has asked for the grace period to end. */
export function isGraceOver(): boolean {
  return isHurried;
}

/** Leaves the terminal's Ctrl-C to a command while it runs. If it dies of that, the run is interrupted after all. */
export async function leavingCtrlC<T extends { code: number }>(running: Promise<T>): Promise<T> {
  interactiveCommands++;
  const exit = await running.finally(() => interactiveCommands--);
  if (exit.code === 128 + SIGNAL_NUMBERS.SIGINT) listening.forEach((interrupt) => interrupt.raise("SIGINT"));
  return exit;
}

/** Turns Ctrl-C and its kin into an abort, until it is disposed. A second signal ends the grace period. */
export class Interrupt {
  /** The exit status that the signal calls for, once one has come. */
  status: number | undefined;
  readonly #controller = new AbortController();
  readonly signal: AbortSignal = this.#controller.signal;
  #raisedAt = 0;
  readonly #listeners = (Object.keys(SIGNAL_NUMBERS) as StopSignal[])
    .map((name) => [name, () => void this.#hear(name)] as const);

  constructor() {
    for (const [name, listener] of this.#listeners) listenFor(name, listener);
    listening.add(this);
  }

  async #hear(name: StopSignal): Promise<void> {
    const asked = witness;
    if (name !== "SIGINT" || interactiveCommands === 0 || !await asked?.wasHit()) return this.raise(name);
    if (witness !== asked) return;
    asked?.[Symbol.dispose]();
    witness = new Witness();
  }

  /** Acts as on that signal. */
  raise(name: StopSignal): void {
    if (this.status) {
      isHurried ||= performance.now() - this.#raisedAt > SAME_SIGNAL_MS;
      return;
    }
    [this.status, this.#raisedAt] = [128 + SIGNAL_NUMBERS[name], performance.now()];
    latest ??= witness?.wasHit().then((wasHit) => wasHit ? name : undefined);
    this.#controller.abort();
  }

  /** Aborts as a signal would, but never counts as the second one. */
  stop(): void {
    this.#controller.abort();
  }

  [Symbol.dispose](): void {
    for (const [name, listener] of this.#listeners) Deno.removeSignalListener(name, listener);
    listening.delete(this);
    if (listening.size > 0) return;
    witness?.[Symbol.dispose]();
    [witness, latest, isHurried] = [undefined, undefined, false];
  }
}
