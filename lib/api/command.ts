// sh`…`, and the methods that only a command has.
import { commandRunners, type Context } from "../runners/context.ts";
import type { CommandResult } from "../decide/command_result.ts";
import type { Link } from "../graph/links.ts";
import { atomsOf, type CommandSpec, Mark } from "../graph/node.ts";
import { FlowError } from "../util/errors.ts";
import { commandSpecOf, Raw } from "./command_spec.ts";
import { declareMark, type FileMark } from "./files.ts";
import { program } from "./program.ts";
import { type Runnable, runnable } from "./running.ts";
import { asSource, misplaced, type Source } from "./source.ts";
import { checkInteger, nodeOf, Step } from "./step.ts";
import { checkKeys } from "./warnings.ts";

/** What may stand in a command. */
export type Word = string | number | FileMark | Source<unknown> | false | null | undefined | readonly Word[];

/** Handed from `sh` to the constructor, which takes no arguments. */
let nextSpec: CommandSpec | undefined;

function refuseEarlyUse(): never {
  throw new FlowError(
    "the output of a command is not known until the command has run\n" +
      "Put it in an sh template as it is, or work with it in later(command.words(), (words) => …).",
  );
}

/** What people call on a command's output, taking it for the text or array that it will be. */
const EARLY_USES = Object.fromEntries(
  [Symbol.iterator, ..."map flatMap filter forEach join includes slice split trim replace startsWith".split(" ")]
    .map((method) => [method, { value: refuseEarlyUse }]),
);

function asOutput<T extends object>(link: Link, members: T) {
  return Object.defineProperties(asSource(link, members), EARLY_USES);
}

/** A shell command, as `sh` declares it. */
export class Command extends Step<[], CommandResult> {
  readonly #spec: CommandSpec;

  constructor() {
    if (!nextSpec) throw new FlowError("a command is declared with sh`…`");
    super();
    const node = nodeOf(this);
    node.command = this.#spec = nextSpec;
    nextSpec = undefined;
    for (const value of this.#spec.values) {
      if (value instanceof Mark) declareMark(node, value);
      else if (typeof value !== "string") {
        for (const atom of atomsOf(value)) if (atom instanceof Mark) declareMark(node, atom);
      }
    }
  }

  /** Runs the command as a part of the step that `ctx` belongs to, without the cache. */
  async execute(ctx: Context): Promise<CommandResult> {
    const run = commandRunners.get(ctx);
    if (!run) throw misplaced(ctx, "execute()", "the context of a running step");
    return await run(nodeOf(this));
  }

  #set(change: Partial<CommandSpec>): this {
    Object.assign(this.#spec, change);
    return this;
  }

  /**
   * The folder that it starts in. Declared paths stay relative to the builder's folder.
   *
   * ```ts
   * sh`npm run build`.cwd("web").outputs("web/dist/");
   * ```
   */
  cwd(path: string): this {
    return this.#set({ cwd: program.pathOf(path) });
  }

  /**
   * The exit status that counts as success.
   *
   * ```ts
   * sh`grep -r TODO src`.expect(1); // fails if it finds one
   * ```
   */
  expect(code: number | "any"): this {
    return this.#set({ expect: code === "any" ? code : checkInteger(code, "expect()", 0) });
  }

  /** Captures the output without showing it, unless the command fails. */
  quiet(): this {
    return this.#set({ quiet: true });
  }

  /** Gives the command the terminal, standard input included. It always runs. */
  interactive(): this {
    return this.#set({ interactive: true });
  }

  /**
   * Makes it a long-running process. Its dependents start once a line matches `ready`, and it is stopped after them.
   *
   * ```ts
   * const server = sh`node server.js`.service({ ready: /listening/ });
   * sh`npm test`.after(server);
   * ```
   */
  service(options: { ready?: RegExp } = {}): this {
    checkKeys(options, "service()", ["ready"]);
    const { ready } = options;
    if (ready !== undefined && !(ready instanceof RegExp)) throw misplaced(ready, "service({ ready })", "a RegExp");
    return this.#set({ service: { ready } });
  }

  /** Keeps the command on this machine when others go to a cluster. */
  local(): this {
    return this.#set({ local: true });
  }

  /** Says whether flow is to watch which files the command reads, whatever `observe` in flow.yaml says. */
  observe(on = true): this {
    if (typeof on !== "boolean") throw new FlowError(`observe() takes true or false, not ${Deno.inspect(on)}`);
    return this.#set({ observe: on });
  }

  /**
   * Shares flow's job slots with the make or cargo that the command runs.
   *
   * ```ts
   * sh`make -C vendor/zlib`.jobserver();
   * ```
   */
  jobserver(): this {
    return this.#set({ jobserver: true });
  }

  /**
   * Its standard output, trimmed. In another command that is one word.
   *
   * ```ts
   * sh`echo ${sh`git describe`.quiet().text()} > ${output("out/version")}`;
   * ```
   */
  text(): Runnable<string> {
    const link = { kind: "text", node: nodeOf(this.#set({ hasTextTaken: true })) } as const;
    return asOutput(link, runnable<string>(() => link));
  }

  /**
   * Its standard output, split as the shell splits words. That output is shown only if the command fails.
   *
   * ```ts
   * sh`cc ${input("main.c")} ${sh`pkg-config --libs zlib`.words()} -o ${output("out/app")}`;
   * ```
   */
  words(): Runnable<string[]> {
    const link = {
      kind: "text",
      node: nodeOf(this.#set({ hasTextTaken: true, isQuery: true, quiet: true })),
      isSplit: true,
    } as const;
    return asOutput(link, runnable<string[]>(() => link));
  }
}

/**
 * Declares a command. In another command, it stands for its outputs.
 *
 * ```ts
 * const object = sh`cc ${["-O2", "-g"]} -c ${input("main.c")} -o ${output("out/main.o")}`;
 * sh`cc ${object} -o ${output("out/app")}`;
 * ```
 */
export const sh: {
  /** Each `${value}` stays one word, whatever it holds; an array gives a word each; false and nullish give none. */
  (template: TemplateStringsArray, ...words: Word[]): Command;
  /** Text that is to be read as shell syntax. */
  raw(text: string): Word;
} = Object.assign((template: TemplateStringsArray, ...words: Word[]) => {
  if (!Array.isArray(template?.raw)) throw new FlowError('sh is a template tag: write sh`…`, not sh("…")');
  nextSpec = commandSpecOf(template, words);
  return new Command();
}, {
  raw(text: string): Word {
    if (typeof text !== "string") throw misplaced(text, "sh.raw()", "text");
    return new Raw(text) as unknown as Word;
  },
});
