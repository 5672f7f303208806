// Asks Deno whether it would start with a project's settings. After a restart, no one would be left to carry on.
import { stripAnsiCode } from "@std/fmt/colors";
import { basename, toFileUrl } from "@std/path";
import { ConfigFile } from "../imports/config_file.ts";
import type { DenoProject } from "../imports/deno_project.ts";
import { readText } from "../imports/find_config.ts";
import { messageOf } from "../util/errors.ts";
import { displayPath } from "../util/places.ts";

/** Deno seldom gives a line, but it quotes the setting or names the path. */
function lineOf(complaint: string, source: string): number {
  const given = /\bline (\d+)/.exec(complaint)?.[1];
  const words = Array.from(complaint.matchAll(/["'`]([^"'`]+)["'`]|file:\/\/\S+/g), ([all, word]) => word ?? all);
  const at = words.flatMap((word) => [word, basename(word)]).map((word) => source.indexOf(`${word}"`))
    .find((index) => index >= 0);
  return Number(given ?? source.slice(0, at ?? 0).split("\n").length);
}

/** In one line, with the place. `command` starts flow, with `lockCopy` in place of the project's lock file. */
export function complaintOf(command: readonly string[], project: DenoProject, lockCopy: string): string | undefined {
  const args = [...command.slice(1), "--version"];
  const { success, stderr } = new Deno.Command(command[0]!, { args, env: { RUST_BACKTRACE: "0" } }).outputSync();
  if (success) return undefined;
  const text = stripAnsiCode(new TextDecoder().decode(stderr)).replace(/^error: /, "").replace(/\s+/g, " ").trim();
  const culprit = project.lock && text.includes(lockCopy) ? project.lock : project.config;
  try {
    ConfigFile.read(culprit);
  } catch (error) {
    return messageOf(error);
  }
  const shown = displayPath(toFileUrl(culprit).href);
  const source = readText(culprit) ?? "";
  if (source.startsWith("\uFEFF")) return `${shown}:1: Deno refuses its byte order mark. Save it as UTF-8 without one.`;
  const named = text.replaceAll(lockCopy, shown).replace(/file:\/\/\/[^\s"']+/g, (url) => displayPath(url) || ".");
  return `${shown}:${lineOf(text, source)}: ${named}`;
}
