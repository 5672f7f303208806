import { eastAsianWidth } from "get-east-asian-width";
import { formatMillis, paint, printable } from "./style.ts";

export interface RunningStep {
  readonly name: string;
  readonly millis: number;
  readonly phase?: string;
  /** `rate` is in items a millisecond. */
  readonly progress?: { done: number; total?: number; rate: number };
}

export interface ProgressState {
  readonly done: number;
  readonly total: number;
  readonly millisLeft: number | undefined;
  readonly running: readonly RunningStep[];
}

const BAR_WIDTH = 24;
const MOST_ROWS = 10;

/** In columns. An emoji made of several counts as all of them, which errs on the safe side. */
function unicodeWidth(text: string): number {
  return [...text.replace(/(?!\uFE0F)[\p{Mn}\p{Cf}]/gu, "")].reduce(
    (sum, one) => sum + eastAsianWidth(one.codePointAt(0)!),
    0,
  );
}

/** `text` cut to a number of columns, from the end or, as suits a path, from the start. */
function fit(text: string, width: number, cutsStart = false): string {
  if (unicodeWidth(text) <= width) return text;
  const characters = cutsStart ? [...text].reverse() : [...text];
  const kept: string[] = [];
  let left = width - 1;
  for (const character of characters) {
    if ((left -= unicodeWidth(character)) < 0) break;
    kept.push(character);
  }
  return width < 1 ? "" : cutsStart ? `…${kept.reverse().join("")}` : `${kept.join("")}…`;
}

function timeLeft(millis: number | undefined): string {
  return millis === undefined || !Number.isFinite(millis) || millis < 500 ? "" : `~${formatMillis(millis)} left`;
}

function headline({ done, total, millisLeft }: ProgressState, width: number): string {
  const text = ` ${done}/${total} ${timeLeft(millisLeft)}`.trimEnd();
  const cells = Math.min(BAR_WIDTH, width - text.length - 1);
  if (cells < 4) return fit(text, width);
  const full = Math.floor(cells * done / Math.max(1, total));
  return ` ${paint("green", "█".repeat(full))}${paint("dim", "░".repeat(cells - full))}${text}`;
}

function stepRow({ name, millis, phase, progress }: RunningStep, width: number): string {
  const { done, total, rate } = progress ?? {};
  const count = done === undefined
    ? ""
    : total === undefined
    ? `${done}`
    : `${done}/${total} ${timeLeft((total - done) / rate!)}`;
  const details = ` ${[formatMillis(millis), phase, count.trimEnd()].filter(Boolean).join("  ")}`;
  const shownName = fit(printable(name), Math.max(width - 1 - unicodeWidth(details), (width - 1) >> 1), true);
  return ` ${shownName}${paint("dim", fit(details, width - 1 - unicodeWidth(shownName)))}`;
}

/** The lines of the live display. None is as wide as the window, so none wraps. */
export function renderProgress(state: ProgressState, window: { columns: number; rows: number }): string[] {
  const width = Math.max(1, window.columns - 1);
  const room = Math.max(0, Math.min(MOST_ROWS, window.rows - 2));
  const shown = state.running.slice(0, state.running.length > room ? Math.max(0, room - 1) : room);
  const hidden = state.running.length - shown.length;
  const more = hidden > 0 && room > 0 ? [fit(` … and ${hidden} more`, width)] : [];
  return [headline(state, width), ...shown.map((step) => stepRow(step, width)), ...more];
}
