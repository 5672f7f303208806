// What the steps of a run have yielded, and how those values become arguments and words.
import { relative, resolve } from "@std/path";
import { expand } from "../disk/expand.ts";
import type { Result } from "../store/result.ts";
import { decodeValue, encodeComparable } from "../store/value_codec.ts";
import { type Link, linkOf, mapLinks, valueOfText } from "../graph/links.ts";
import { targetsOf } from "../graph/lookup.ts";
import { atomsOf, Mark, type Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import { checkSlot, type Filling, renderScript } from "../shell/render.ts";
import { FlowError, StepError } from "../util/errors.ts";
import type { Disk } from "../disk/disk.ts";
import type { Plan } from "../graph/plan.ts";
import { isRecord } from "../util/collections.ts";
import { copyData } from "../util/copy.ts";
import { type CommandResult, commandResultOf } from "./command_result.ts";
import { describeLiteral } from "./literals.ts";

/** A value is asked for of a step that has not run. */
class UnknownValue extends FlowError {
  constructor(readonly task: Task) {
    super(`the value of ${task.name} is not known, so that step must run first`);
  }
}

/** A path as a command is to be given it: right from `cwd`, and never taken for an option or looked up on PATH. */
function spell(path: string, root: string, cwd: string, isProgram: boolean): string {
  if (cwd !== "." && path[0] !== "/") path = relative(resolve(root, cwd), resolve(root, path)) || ".";
  const isAmbiguous = /^[-+@]|^\w+=/.test(path) || (isProgram && !path.includes("/") && path !== "." && path !== "..");
  return isAmbiguous ? `./${path}` : path;
}

export class Values {
  readonly #values = new Map<Task, unknown>();

  /** With `wantsAll`, every value is kept, as a script may ask for any. */
  constructor(readonly plan: Plan, readonly disk: Disk, readonly wantsAll = false) {}

  has(task: Task): boolean {
    return this.#values.has(task);
  }

  set(task: Task, value: unknown): void {
    this.#values.set(task, value);
  }

  delete(task: Task): void {
    this.#values.delete(task);
  }

  isWanted(task: Task): boolean {
    return task.valueIsUsed || this.wantsAll;
  }

  /** Whether a stored result has all that this run needs of it. */
  canUse(task: Task, result: Result): boolean {
    return task.node.command ? !(task.valueIsUsed && result.logIsPartial) : !this.isWanted(task) || "value" in result;
  }

  takeFrom(task: Task, result: Result): void {
    if (!this.isWanted(task)) return;
    const log = result.log.map(([stream, text]) => [stream, Uint8Array.fromBase64(text)] as const);
    const { command } = task.node;
    const outputs = command ? this.outputsOf(task.node) : [];
    this.set(
      task,
      command ? commandResultOf(result.code ?? 0, log, !!result.logIsPartial, outputs) : decodeValue(result.value!),
    );
  }

  /** A step's declared outputs, with globs expanded. */
  outputsOf({ outputs, outputExcludes }: Node): string[] {
    const { disk } = this;
    const paths = outputs.flatMap((spec) => spec.isGlob ? expand(disk, spec, outputExcludes, "files") : spec.path);
    return paths.length > 1 ? [...new Set(paths)] : paths;
  }

  of(link: Link): unknown {
    if (link.kind === "scope") return this.resolve(link.result);
    if (link.kind === "named") return agreed(link.paths, targetsOf(link).map((target) => this.resolve(target)));
    const task = this.plan.taskOf(link.kind === "text" ? link.node : link)!;
    if (!this.#values.has(task)) throw new UnknownValue(task);
    const value = this.#values.get(task);
    return link.kind === "text" ? valueOfText(link, (value as CommandResult).stdout) : value;
  }

  resolve(value: unknown): unknown {
    return mapLinks(value, (link) => this.of(link));
  }

  /** Each step gets its own copy of what others yield, and a cached one of all its arguments, to change as it likes. */
  argsOf({ node }: Task): readonly unknown[] {
    if (node.args.length === 0) return node.args;
    if (node.isCached) return copyData(this.resolve(node.args) as unknown[]);
    return mapLinks(node.args, (link) => copyData(this.of(link))) as unknown[];
  }

  /** A command step's text. A value that is not known shows as `<its step>`. */
  commandOf({ node }: Task): string | undefined {
    return node.command && renderScript(node.command.template, this.fillingOf(node, true));
  }

  /** Arguments that cannot be known without running are undefined. */
  knownArgsOf({ node }: Task): unknown[] {
    return node.args.map((arg) => ifKnown(() => this.resolve(arg), () => undefined));
  }

  #addWords(value: unknown, words: string[], asPath: (path: string) => string): void {
    const link = linkOf(value);
    if (link) return this.#addLink(link, words, asPath);
    if (value === false || value === null || value === undefined) return;
    if (Array.isArray(value)) { for (const item of value) this.#addWords(item, words, asPath); }
    else if (value instanceof Mark) words.push(asPath(value.path));
    else if (["string", "number", "bigint"].includes(typeof value) || value instanceof URL) words.push(String(value));
    else if (isRecord(value) && Object.values(value).flat().some(linkOf)) {
      throw new StepError(
        `a record (${Object.keys(value).join(", ")}) cannot stand in a command\n` +
          "Return an array from its builder, as Object.values(…) gives, or take one step from a graph's .result.",
      );
    } else throw new StepError(`${Deno.inspect(value)} cannot stand in a command: it is neither text nor a number`);
  }

  #addLink(link: Link, words: string[], asPath: (path: string) => string): void {
    if (link.kind === "node" && link.command) { for (const path of this.outputsOf(link)) words.push(asPath(path)); }
    else if (link.kind === "scope") this.#addWords(link.result, words, asPath);
    else if (link.kind !== "named") this.#addWords(this.of(link), words, asPath);
    else {
      const choices = targetsOf(link).map((target) => {
        const choice: string[] = [];
        this.#addWords(target, choice, asPath);
        return choice;
      });
      for (const word of agreed(link.paths, choices)) words.push(word);
    }
  }

  /** The words in each slot of a command. With `placeholders`, an unknown value shows as `<its step>`. */
  fillingOf(node: Node, placeholders = false): Filling {
    const { template, values, cwd } = node.command!;
    const { root } = this.disk;
    return values.map((value, slot) => {
      if (typeof value === "string") return [value];
      const { isProgram } = template.slots[slot]!;
      // A closing slash stays as typed: it means something to rsync, and more text may follow it.
      const asTyped = ({ path, isFolder }: Mark) =>
        spell(path, root, cwd, isProgram) +
        (isFolder && path !== "/" && template.texts[slot + 1]![0] !== "/" ? "/" : "");
      if (value instanceof Mark) return [asTyped(value)];
      const words: string[] = [];
      const asPath = (path: string) => spell(path, root, cwd, isProgram);
      for (const atom of atomsOf(value)) {
        if (typeof atom === "string") words.push(atom);
        else if (atom instanceof Mark) words.push(asTyped(atom));
        else if (!placeholders) this.#addLink(atom, words, asPath);
        else ifKnown(() => this.#addLink(atom, words, asPath), ({ name }) => void words.push(`<${name}>`));
      }
      if (!placeholders) checkSlot(template, slot, words);
      else if (words.length === 0 && template.slots[slot]!.glued) words.push("<nothing>");
      return words;
    });
  }
}

export function ifKnown<T>(compute: () => T, otherwise: (unknown: Task) => T): T {
  try {
    return compute();
  } catch (error) {
    if (error instanceof UnknownValue) return otherwise(error.task);
    throw error;
  }
}

function agreed<T>(paths: readonly string[], values: readonly T[]): T {
  const texts = values.length === 1 ? [] : values.map((value) => encodeComparable(value, describeLiteral));
  const other = texts.findIndex((text) => text !== texts[0]);
  if (other < 0) return values[0]!;
  const yields = (at: number) => `${paths[at]} yields ${Deno.inspect(values[at])}`;
  throw new StepError(`the steps of an outputOf() must agree, but ${yields(0)} and ${yields(other)}`);
}
