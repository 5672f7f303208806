// Tells a signal to flow alone from one to its whole process group, as a terminal sends, which commands have had too.
import { settlesWithin } from "../util/timers.ts";

const ANSWER_WITHIN_MS = 1000;

/** An idle shell in flow's process group. Deno does not say who sent a signal, but one to the group kills this too. */
export class Witness {
  readonly #shell = new Deno.Command("/bin/sh", {
    args: ["-c", "while read -r line; do echo; done"],
    cwd: "/",
    clearEnv: true,
    stdin: "piped",
    stdout: "piped",
    stderr: "null",
  }).spawn();
  #pipes: { questions: WritableStreamDefaultWriter; answers: ReadableStreamDefaultReader } | undefined;

  constructor() {
    this.#shell.unref();
  }

  #open() {
    return this.#pipes ??= { questions: this.#shell.stdin.getWriter(), answers: this.#shell.stdout.getReader() };
  }

  async wasHit(): Promise<boolean> {
    const { questions, answers } = this.#open();
    const isDead = questions.write(Uint8Array.of(10)).then(() => answers.read()).then(({ done }) => done, () => true);
    return await settlesWithin(isDead, ANSWER_WITHIN_MS) && await isDead;
  }

  [Symbol.dispose](): void {
    const { questions, answers } = this.#open();
    Promise.allSettled([questions.close(), answers.cancel()]);
  }
}
