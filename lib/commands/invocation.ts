import { parseArgs } from "@std/cli/parse-args";
import { FlowError } from "../util/errors.ts";
import { didYouMean } from "../util/suggest.ts";
import { type Flag, type FlagName, FLAGS, type Flags, SYNONYMS } from "./flags.ts";

/** A command line, taken apart. */
export interface Invocation {
  /** Undefined for `flow` alone. */
  readonly command: string | undefined;
  readonly operands: readonly string[];
  readonly parameters: Readonly<Record<string, string>>;
  /** The words after `--`. They are among the operands and parameters too, until a builder asks for them. */
  readonly args: readonly string[];
  /** The operands and parameters without those. */
  readonly beforeArgs: Pick<Invocation, "operands" | "parameters">;
  readonly flags: Flags;
  /** The working directory before any `-C`, and after. */
  readonly launchFolder: string;
  readonly startFolder: string;
}

const ALL = Object.entries(FLAGS) as [FlagName, Flag][];

/** The flag that a word such as `--jobs` or `-j` names. */
export function flagNamed(word: string): [FlagName, Flag] | undefined {
  const name = Object.hasOwn(SYNONYMS, word.slice(2)) ? SYNONYMS[word.slice(2)] : word.slice(2);
  return ALL.find(([long, { short }]) => word.startsWith("--") ? long === name : word === `-${short}`);
}

function unknownFlag(word: string, typed: string): FlowError {
  const long = `--${typed.replace(/^-+|=.*/gs, "")}`;
  const hint = didYouMean(
    long,
    long.length > 3 ? ALL.map(([name]) => `--${name}`) : [],
    "`flow --help` lists the flags.",
  );
  return new FlowError(`unknown flag ${word}${hint}`);
}

/** Spells each flag as `--name` or `--name=value`, since `parseArgs` knows neither `-kj4` nor which flags exist. */
function normalize(args: readonly string[]): { flags: string[]; words: string[]; trailing: string[] } {
  const [flags, words, rest]: [string[], string[], string[]] = [[], [], [...args]];
  const add = (word: string, [name, flag]: [FlagName, Flag], given: string | undefined) => {
    if (!flag.value && given !== undefined) throw new FlowError(`${word} takes no value`);
    if (!flag.value) return flags.push(`--${name}`);
    const takesNext = flag.optional ? /^\d+$/.test(rest[0] ?? "") : !/^--?[a-z]/i.test(rest[0] ?? "");
    const value = given ?? (takesNext ? rest.shift() : undefined);
    if (!value && !flag.optional) throw new FlowError(`${word} needs a value: ${word} ${flag.value}`);
    if (flag.choices && !flag.choices.includes(value!)) {
      throw new FlowError(
        `${word} must be one of ${flag.choices.join(", ")}, not ${value}${didYouMean(value!, flag.choices)}`,
      );
    }
    flags.push(...value ? [`--${name}=${value}`] : [`--${name}`, ""]);
  };
  for (let arg; (arg = rest.shift()) !== undefined && arg !== "--";) {
    if (!/^-./.test(arg)) words.push(arg);
    else if (arg.startsWith("--")) {
      const [word, value] = arg.split(/=(.*)/s) as [string, string?];
      add(word, flagNamed(word) ?? raise(unknownFlag(word, arg)), value);
    } else {
      for (let at = 1; at < arg.length; at++) {
        const found: [FlagName, Flag] = flagNamed(`-${arg[at]}`) ?? raise(unknownFlag(arg, arg));
        add(`-${arg[at]}`, found, found[1].value && (arg.slice(at + 1).replace(/^=/, "") || undefined));
        if (found[1].value) break;
      }
    }
  }
  return { flags, words, trailing: rest };
}

function raise(error: Error): never {
  throw error;
}

function sortWords(words: readonly string[]): Pick<Invocation, "command" | "operands" | "parameters"> {
  const isParameter = (word: string) => /^[^=/\s]+=/.test(word);
  const [command, ...operands] = words.filter((word) => !isParameter(word));
  const parameters = Object.fromEntries(words.filter(isParameter).map((word) => word.split(/=(.*)/s, 2)));
  return { command, operands, parameters };
}

/** Also carries out `-C`. */
export function readInvocation(args: readonly string[]): Invocation {
  const { flags: spelled, words, trailing } = normalize(args);
  const names = (test: (flag: Flag) => unknown) => ALL.filter(([, flag]) => test(flag)).map(([name]) => name);
  const { _, ...parsed } = parseArgs(spelled, {
    string: names((flag) => flag.value),
    boolean: names((flag) => !flag.value),
    collect: names((flag) => flag.repeats),
  });
  const given = Object.entries(parsed).filter(([, value]) =>
    value !== false && (value as string[]).length !== 0 || value === ""
  );
  const flags = Object.fromEntries(given) as Flags;
  const launchFolder = Deno.cwd();
  for (const folder of flags.directory ?? []) {
    try {
      Deno.chdir(folder);
    } catch {
      throw new FlowError(`-C: there is no folder ${folder}`);
    }
  }
  const beforeArgs = sortWords(words);
  const all = sortWords([...words, ...trailing]);
  return { ...all, args: beforeArgs.command ? trailing : [], beforeArgs, flags, launchFolder, startFolder: Deno.cwd() };
}
