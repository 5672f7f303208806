import { forecast } from "../run/run.ts";
import type { Task } from "../graph/task.ts";
import { type Freshness, pictureOf } from "../report/picture.ts";
import { toDot, toMermaid, toSvg } from "../report/picture_formats.ts";
import { write } from "../report/streams.ts";
import { FlowError } from "../util/errors.ts";
import { redact } from "../util/secrets.ts";
import type { Flags } from "./flags.ts";
import type { Invocation } from "./invocation.ts";
import { openToRead, withWork, writeFile } from "./work.ts";

const FORMATS = { dot: toDot, mermaid: toMermaid, svg: toSvg };
const ENDINGS = new Map([["dot", "dot"], ["gv", "dot"], ["mmd", "mermaid"], ["mermaid", "mermaid"], ["svg", "svg"]]);

function formatOf({ format, out }: Flags): keyof typeof FORMATS {
  const chosen = format ?? (out === undefined ? "dot" : ENDINGS.get(out.split(".").at(-1)!.toLowerCase()));
  if (!chosen) {
    throw new FlowError(`the name ${out} does not tell the format\nEnd it in .svg, .dot or .mmd, or give --format.`);
  }
  return chosen as keyof typeof FORMATS;
}

export default function graph(invocation: Invocation): Promise<void> {
  // `-o -` means standard output, as it does for compdb.
  const flags = invocation.flags.out === "-" ? { ...invocation.flags, out: undefined } : invocation.flags;
  const format = FORMATS[formatOf(flags)];
  return withWork(invocation, async (work, project) => {
    using reported = await openToRead(invocation, project, {
      ...work,
      selected: work.plan.tasks,
      reselect: () => work.plan.tasks,
    });
    // A graph that cannot run yet can still be drawn.
    const forecasts = await forecast(reported.session).catch(() => []);
    const fresh = new Set(forecasts.filter(({ action }) => action === "none").map(({ task }) => task));
    const freshnessOf = (task: Task): Freshness =>
      fresh.has(task) ? "fresh" : task.node.isCached || task.node.behavior.exists ? "stale" : "always";
    const text = await format(pictureOf(work.plan, work.reselect?.() ?? work.selected, freshnessOf, !flags["no-fold"]));
    if (flags.out === undefined) write("stdout", text);
    else writeFile(invocation, flags.out, redact(text));
  });
}
