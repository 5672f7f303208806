import type { Status } from "../runners/events.ts";
import type { Phase } from "../runners/phases.ts";
import type { Stream } from "../process/executor.ts";

let chosen: boolean | undefined;

/** Turns colour on or off, whatever the terminal and the environment say. */
export function setColor(enabled: boolean): void {
  chosen = enabled;
}

const CODES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };
export type Tone = keyof typeof CODES;

const automatic: Partial<Record<Stream, boolean>> = {};

function isColorByDefault(stream: Stream): boolean {
  if (Deno.env.get("NO_COLOR")) return false;
  const forced = Deno.env.get("FORCE_COLOR");
  return forced ? forced !== "0" && forced !== "false" : isCapableTerminal(stream);
}

export function isCapableTerminal(stream: Stream): boolean {
  return Deno[stream].isTerminal() && Deno.env.get("TERM") !== "dumb";
}

export function hasColor(stream: Stream): boolean {
  return chosen ?? (automatic[stream] ??= isColorByDefault(stream));
}

/** Not `@std/fmt/colors`: that has one switch for both streams, which `--color` cannot turn on under NO_COLOR. */
export function paint(tone: Tone, text: string, stream: Stream = "stdout"): string {
  return hasColor(stream) && text !== "" ? `\x1b[${CODES[tone]}m${text}\x1b[0m` : text;
}

export const STATUS_TONES: Record<Status, Tone> = {
  ran: "green",
  fresh: "dim",
  restored: "cyan",
  failed: "red",
  skipped: "yellow",
};

export function formatMillis(millis: number): string {
  if (millis < 999.5) return `${Math.round(millis)}ms`;
  if (millis < 59_950) return `${(millis / 1000).toFixed(1)}s`;
  const seconds = Math.round(millis / 1000);
  const [large, small, units] = seconds < 3600
    ? [Math.floor(seconds / 60), seconds % 60, "ms"]
    : [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60, "hm"];
  return `${large}${units[0]}${String(small).padStart(2, "0")}${units[1]}`;
}

/** A name on one line, with nothing in it that a terminal would act on. */
export function printable(name: string): string {
  return name.replace(
    /[^ -~\xa0-\uffff]/g,
    (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, "0")}`,
  );
}

export function phaseTitle({ position, total, name }: Phase): string {
  return `[${position}${total ? `/${total}` : ""}] ${printable(name)}`;
}

/** Whole lines of a service's output, each after its name, and without the last line's end. */
export function serviceLines(name: string, text: string, stream: Stream): string {
  const prefix = paint("dim", `${printable(name)} | `, stream);
  return text.replace(/\n$/, "").replace(/^/gm, () => prefix);
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** Rows with their first cells padded to one width. */
export function columns(rows: readonly (readonly [string, string])[], indent = "  "): string[] {
  const width = rows.reduce((widest, [first]) => first.length > 40 ? widest : Math.max(widest, first.length), 0);
  return rows.map(([first, rest]) => `${indent}${first.padEnd(width)}  ${rest}`.trimEnd());
}
