// Does a step's own work. A new kind of step is one more `Runner` here; services.ts keeps those that do not end.
import { atomsOf, Mark } from "../graph/node.ts";
import { isSeveralFlags } from "../shell/words.ts";
import type { Task } from "../graph/task.ts";
import type { Result } from "../store/result.ts";
import { encodeValue, NotPlainError } from "../store/value_codec.ts";
import { decode } from "../util/bytes.ts";
import { StepError } from "../util/errors.ts";
import { holdsSecret } from "../util/secrets.ts";
import type { Attempt } from "./attempt.ts";
import { edgeRunner } from "./edge_runner.ts";

/** How a step's work has ended well. What it read and wrote is on the attempt, which a failure has too. */
export interface Ending {
  readonly stored: Pick<Result, "code" | "value">;
  /** Called once its outputs are there. Adds to the attempt's reads, and gives the step's value. */
  conclude(): unknown;
}

export interface Runner {
  run(attempt: Attempt): Promise<Ending>;
}

/** What pkg-config prints is several flags, and `text()` makes one word of them. */
function warnOfJoinedFlags({ host, task }: Attempt): void {
  const { template, values } = task.node.command!;
  template.slots.forEach(({ context, glued }, slot) => {
    for (const atom of context === "bare" && !glued ? atomsOf(values[slot]!) : []) {
      if (typeof atom === "string" || atom instanceof Mark || atom.kind !== "text" || atom.isSplit) continue;
      if (!isSeveralFlags(host.values.of(atom) as string)) continue;
      host.warn(
        task,
        `the flags that ${atom.node.name} prints are one argument here. For several, write .words() in the place of .text().`,
      );
    }
  });
}

const commandRunner: Runner = {
  async run(attempt) {
    const { host, task, task: { node } } = attempt;
    if (task.needs.length > 0) warnOfJoinedFlags(attempt);
    const code = await attempt.runCommand(node, host.executorOf(task));
    const conclude = () => host.values.isWanted(task) ? attempt.valueOfCommand(code) : undefined;
    return { stored: { code }, conclude };
  },
};

/** A value with a secret in it is not stored, so the step runs whenever the value is needed. */
function storedValue({ name }: Task, value: unknown): Pick<Result, "value"> {
  try {
    const text = encodeValue(value, "its value");
    const bytes = text.matchAll(/\["(?:bytes|buffer)","([\w+/=]*)"\]/g).map(([, data]) => Uint8Array.fromBase64(data!));
    return holdsSecret(text) || bytes.some((data) => holdsSecret(decode(data))) ? {} : { value: text };
  } catch (error) {
    if (!(error instanceof NotPlainError)) throw error;
    throw new StepError(
      `${name} is cached, so it must yield plain data, but ${error.message}\n` +
        "Yield JSON values, undefined, bigint, Date, Map, Set or Uint8Array.",
    );
  }
}

/** Deno takes a mark for the empty path, and Node names its class. Neither says what to write. */
function adviseOnMarks(error: unknown, args: readonly unknown[]): never {
  const mark = args.flat().find((arg) => arg instanceof Mark);
  if (mark && error instanceof Error && /: \w+ ''|"path" argument .* an instance of/.test(error.message)) {
    error.message += `\n${mark.role}(${JSON.stringify(mark.path)}) arrives as a record. For the file, take its .path.`;
  }
  throw error;
}

const functionRunner: Runner = {
  async run(attempt) {
    const { host, task, task: { node } } = attempt;
    const args = host.values.argsOf(task);
    const value = await attempt.call((ctx) => node.behavior.execute(ctx, ...args))
      .catch((error) => adviseOnMarks(error, args))
      .finally(() => host.disk.forget());
    return { stored: node.isCached ? storedValue(task, value) : {}, conclude: () => value };
  },
};

export function runnerOf({ node }: Task): Runner {
  return node.edge ? edgeRunner : node.command ? commandRunner : functionRunner;
}
