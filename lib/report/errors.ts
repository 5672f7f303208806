import { type Failure } from "../runners/events.ts";
import { StepError } from "../util/errors.ts";
import { Phases } from "../runners/phases.ts";
import { FlowError, messageOf } from "../util/errors.ts";
import { placeOf, userFrames } from "../util/places.ts";
import { paint, phaseTitle, printable } from "./style.ts";

const FRAMES_SHOWN = 5;
const LONGEST_COMMAND_SHOWN = 20_000;

/** What went wrong and where in the user's code, with none of flow's own frames. */
export function describeError(error: unknown, depth = 0): string {
  const isOwn = error instanceof FlowError || error instanceof StepError;
  const kind = error instanceof Error && !isOwn && error.name !== "Error" ? `${error.name}: ` : "";
  const [first, ...rest] = (kind + messageOf(error)).split("\n");
  const citesPlace = error instanceof StepError || rest.some((line) => /^ {2}\S.*:\d+( {2}|$)/.test(line));
  const places = citesPlace ? [] : [...new Set(userFrames(error).map(({ place }) => `  ${place}`))];
  // Advice closes flow's own messages; any other message is kept in one piece.
  const lines = isOwn ? [first, ...places.slice(0, 2), ...rest] : [first, ...rest, ...places.slice(0, FRAMES_SHOWN)];
  const cause = error instanceof Error && depth < 3 ? error.cause : undefined;
  if (cause !== undefined && !first!.includes(messageOf(cause).split("\n")[0]!)) {
    lines.push(`caused by: ${describeError(cause, depth + 1)}`);
  } else if (places.length === 0) lines.push(...userFrames(cause).slice(0, 2).map(({ place }) => `  ${place}`));
  return lines.join("\n");
}

export function errorLine(text: string): string {
  return `${paint("red", "error:", "stderr")} ${text}`;
}

export function warningLine(text: string): string {
  return `${paint("yellow", "warning:", "stderr")} ${text}`;
}

/** " in [2/5] Decode" for a failure in a phase, and otherwise nothing. */
export function inPhase({ task, cause }: Failure): string {
  const phase = Phases.atFault(task, cause);
  return phase ? ` in ${phaseTitle(phase)}` : "";
}

export function describeFailure(failure: Failure): string {
  const { task, cause, command } = failure;
  const lines = [`${printable(task.name)} failed${inPhase(failure)}: ${describeError(cause)}`];
  const place = task.node.site && placeOf(task.node.site);
  if (place && !lines[0]!.split("\n").includes(`  ${place}`)) lines.push(`  ${place}`);
  if (command) {
    const shown = command.length > LONGEST_COMMAND_SHOWN ? `${command.slice(0, LONGEST_COMMAND_SHOWN)} …` : command;
    const cwd = task.node.command!.cwd;
    lines.push(`  ${cwd === "." ? "" : `(in ${cwd}) `}$ ${shown}`);
  }
  return lines.join("\n");
}
