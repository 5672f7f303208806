// What an outer make passes down in MAKEFLAGS: "ks -j4 --jobserver-auth=3,4 -- MODE=debug".
import { remember } from "../util/collections.ts";

export interface Makeflags {
  /** One word each, with single letters spelled out: `-k`, `-s`, `-j4`. Escapes are kept. */
  readonly options: readonly string[];
  readonly variables: readonly string[];
}

/** A letter with its argument, if it takes one. */
const LETTER = /[CEfIjlOoW].*|./gs;
const OF_JOBS = /^(-j|--jobs\b|--jobserver-|\d+$)/;
/** These change how a make works or talks, and not what it makes. */
const HARMLESS =
  /^-([BdklOpSsw]|-(always-make|debug|keep-going|(no-)?print-directory|(no-)?silent|quiet|trace|warn|output-sync|load-average|shuffle|sync-mutex))/;
const IDLE_MODES = ["-t", "-q", "-n"] as const;

export function parseMakeflags(text = Deno.env.get("MAKEFLAGS") ?? ""): Makeflags {
  const [options, variables]: [string[], string[]] = [[], []];
  for (const [at, word] of (text.match(/(?:\\.|\S)+/gs) ?? []).entries()) {
    if (word === "--") continue;
    if (word[0] !== "-" && word.includes("=")) variables.push(word);
    else if (word.startsWith("--") || (word[0] !== "-" && at > 0)) options.push(word);
    else options.push(...Array.from(word.replace(/^-/, "").matchAll(LETTER), ([letter]) => `-${letter}`));
  }
  return { options, variables };
}

/** As make writes it: scripts look for the single letters in the first word. */
function spell({ options, variables }: Makeflags): string {
  const isLetter = (option: string) => /^-[^-jlO]$/.test(option);
  const letters = options.filter(isLetter).map((option) => option[1]).join("");
  const others = options.filter((option) => !isLetter(option));
  return [letters, ...others, ...variables.length > 0 ? ["--", ...variables] : []].join(" ");
}

/** MAKEFLAGS with other options in place of those for jobs and the jobserver. */
export function withJobOptions({ options, variables }: Makeflags, jobOptions: readonly string[]): string {
  return spell({ options: [...options.filter((option) => !OF_JOBS.test(option)), ...jobOptions], variables });
}

const effects = new Map([["", ""]]);

/** The part of MAKEFLAGS that may change what a step makes, and so belongs in its key. Mostly it is empty. */
export function effectOfMake(): string {
  return remember(effects, Deno.env.get("MAKEFLAGS") ?? "", (text) => {
    const { options, variables } = parseMakeflags(text);
    // In an idle mode flow makes nothing, and answers for a make without it.
    const isWithoutEffect = (option: string) =>
      OF_JOBS.test(option) || HARMLESS.test(option) || (IDLE_MODES.some((mode) => mode === option) && idleModeOfMake());
    return spell({ options: options.filter((option) => !isWithoutEffect(option)), variables });
  });
}

/** The last `-jN`. */
export function jobsOf({ options }: Makeflags): number | undefined {
  return Number(options.findLast((option) => /^-j\d+$/.test(option))?.slice(2)) || undefined;
}

/** What follows `--jobserver-auth=`. Of several, the last counts. */
export function jobserverOf({ options }: Makeflags): string | undefined {
  const option = options.findLast((option) => /^--jobserver-(auth|fds)=/.test(option));
  return option?.replace(/^[^=]*=/, "").replace(/\\(.)/gs, "$1");
}

/** In these modes make still runs a recipe that starts with `+`, and trusts it to change nothing. */
export function idleModeOfMake(): "-n" | "-q" | "-t" | undefined {
  if (!Deno.env.has("MAKELEVEL")) return undefined;
  const { options } = parseMakeflags();
  return IDLE_MODES.find((mode) => options.includes(mode));
}
