// Asks before destroying what the cache cannot restore.
import type { Loss } from "../run/undo.ts";
import { write } from "../report/streams.ts";
import { printable } from "../report/style.ts";
import { limited } from "../report/terminal.ts";
import { decode } from "../util/bytes.ts";
import { FlowError } from "../util/errors.ts";
import { onAbort } from "../util/timers.ts";

export function describeLosses(losses: readonly Loss[]): string {
  const lines = limited(losses.map(({ name, what }) => printable(`${name}: ${what}`)), 50);
  return `this would destroy what the cache cannot restore:\n${lines.map((line) => `  ${line}`).join("\n")}`;
}

export async function ask(losses: readonly Loss[], signal?: AbortSignal): Promise<boolean> {
  if (!Deno.stdin.isTerminal()) throw new FlowError(`${describeLosses(losses)}\nGive --yes to go ahead.`);
  write("stderr", `${describeLosses(losses)}\nGo ahead? [y/N] `);
  const answer = new Uint8Array(256);
  const length = await Promise.race([
    Deno.stdin.read(answer),
    new Promise<null>((resolve) => onAbort(signal, () => resolve(null))),
  ]);
  if (length === null) write("stderr", "\n");
  return /^y(es)?$/i.test(decode(answer.subarray(0, length ?? 0)).trim());
}
