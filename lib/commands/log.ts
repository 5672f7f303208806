import { dirname } from "@std/path";
import { CACHE_FOLDER } from "../store/cache.ts";
import { findBuildfile } from "../project/buildfile.ts";
import { listLogs } from "../report/log_file.ts";
import { print } from "../report/streams.ts";
import { FlowError } from "../util/errors.ts";
import { didYouMean } from "../util/suggest.ts";
import type { Invocation } from "./invocation.ts";

/** Each batch of lines in a log, as time, step and text. */
async function* linesOf(path: string): AsyncGenerator<[string, string, string][]> {
  let rest = "";
  for await (const chunk of (await Deno.open(path)).readable.pipeThrough(new TextDecoderStream())) {
    const lines = (rest + chunk).split("\n");
    rest = lines.pop()!;
    yield lines.map((line) =>
      /^(.*?)\t(.*?)\t(.*)$/s.exec(line)?.slice(1) as [string, string, string] ?? ["", "", line]
    );
  }
}

async function stepsIn(path: string): Promise<Set<string>> {
  const steps = new Set<string>();
  for await (const lines of linesOf(path)) lines.forEach(([, step]) => steps.add(step));
  return steps;
}

async function show(path: string, steps?: readonly string[]): Promise<void> {
  for await (const lines of linesOf(path)) {
    print(
      lines.filter(([, step]) => steps?.includes(step) ?? true).map(([time, step, text]) =>
        steps?.length === 1 ? text : `${time.padStart(8)}  ${step && `${step} | `}${text}`
      ),
    );
  }
}

export default async function log({ flags, operands: [name] }: Invocation): Promise<void> {
  const logs = listLogs(`${dirname(findBuildfile(flags.file))}/${CACHE_FOLDER}`).reverse();
  if (logs.length === 0) throw new FlowError("there is no log yet\nEach run that does work writes one.");
  if (name === undefined) return await show(logs[0]!);
  const known = [];
  for (const path of logs) {
    const steps = [...await stepsIn(path)];
    const wanted = steps.includes(name) ? [name] : steps.filter((step) => `:${step}:`.includes(`:${name}:`));
    if (wanted.length > 0) return await show(path, wanted);
    known.push(steps.flatMap((step) => [step, step.slice(step.indexOf(":") + 1)]));
  }
  throw new FlowError(`no log has a step named ${name}${didYouMean(name, known.flat())}`);
}
