import { stripAnsiCode } from "@std/fmt/colors";
import { FlowError } from "../util/errors.ts";
import { displayPath } from "../util/places.ts";
import { didYouMean } from "../util/suggest.ts";

const EXPORTS =
  "Command CycleError FlowError Step StepFailedError depfile glob graph input output outputOf param setColor sh step";

function hintFor(message: string): string {
  const missing = /module 'flow' does not provide an export named '(\w+)'/.exec(message)?.[1];
  if (missing) return didYouMean(missing, EXPORTS.split(" "), `If ${missing} is a type, write \`import type\`.`);
  const isPackage = /not a dependency|Could not find a matching package|not prefixed with/.test(message);
  return isPackage ? "\nA package must be in the project's node_modules: install it with npm first." : "";
}

/** The runtime's complaint about a module that cannot be loaded, in the form of flow's own messages. */
export function asBuildfileError(error: unknown): unknown {
  if (!(error instanceof TypeError || error instanceof SyntaxError)) return error;
  const text = stripAnsiCode(error.message);
  const place = /\s+at (file:\/\/\S+?):(\d+):\d+/.exec(text);
  const hint = hintFor(text);
  if (!place && !hint) return error;
  const [first, ...rest] = text.replace(place?.[0] ?? "", "").replace(/file:\/\/[^\s"']+/g, displayPath).split("\n");
  const stackPlace = /\(at (file:\/\/\S+?):(\d+):\d+\)|\n\s+at (file:\/\/\S+?):(\d+):\d+/.exec(error.stack ?? "");
  const [url, line] = (place ?? stackPlace)?.slice(1).filter(Boolean) ?? [];
  const excerpt = rest.filter((row) => row.trim() !== "" && !/^\s*hint:/.test(row));
  return new FlowError([first, ...url ? [`  ${displayPath(url)}:${line}`] : [], ...excerpt].join("\n") + hint);
}
