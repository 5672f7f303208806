import { skipGrace } from "./tree.ts";

const NUMBERS = { SIGHUP: 1, SIGINT: 2, SIGTERM: 15 };

/** Turns Ctrl-C and its kin into an abort, until it is disposed. A second signal ends the grace period. */
export class Interrupt {
  /** The exit status that the signal calls for, once one has come. */
  status: number | undefined;
  readonly #controller = new AbortController();
  readonly signal: AbortSignal = this.#controller.signal;
  readonly #listeners = Object.entries(NUMBERS).map(([name, number]) => {
    const listener = () => {
      if (this.status) skipGrace();
      this.status ??= 128 + number;
      this.#controller.abort();
    };
    Deno.addSignalListener(name as Deno.Signal, listener);
    return [name as Deno.Signal, listener] as const;
  });

  /** Aborts as a signal would, but never counts as the second one. */
  stop(): void {
    this.#controller.abort();
  }

  [Symbol.dispose](): void {
    for (const [name, listener] of this.#listeners) Deno.removeSignalListener(name, listener);
  }
}
