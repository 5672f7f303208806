// `flow watch`: the process that the user starts is the watch, and it starts itself again as each worker.
import { dirname } from "@std/path";
import { Interrupt } from "../process/interrupt.ts";
import { findBuildfile } from "../project/buildfile.ts";
import { WORKER_VARIABLE } from "../watch/channel.ts";
import type { Invocation } from "./invocation.ts";

export default async function watch(invocation: Invocation): Promise<number> {
  if (Deno.env.has(WORKER_VARIABLE)) return await (await import("./watch_worker.ts")).work(invocation);
  const { flags, launchFolder } = invocation;
  const root = dirname(findBuildfile(flags.file));
  using interrupt = new Interrupt();
  const { Watch } = await import("../watch/machine.ts");
  const options = { root, launchFolder, isSilent: !!flags.silent, isJson: !!flags.json, signal: interrupt.signal };
  await new Watch(options).runUntilStopped();
  return interrupt.status ?? 1;
}
