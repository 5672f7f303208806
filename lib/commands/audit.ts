import { alwaysObserved } from "../process/observe/always.ts";
import { whyUnobservable } from "../process/observe/support.ts";
import { print } from "../report/streams.ts";
import { paint, plural, printable } from "../report/style.ts";
import { auditStep, type Findings } from "../run/audit.ts";
import { runSelected } from "../run/run.ts";
import type { Session } from "../run/session.ts";
import { FlowError } from "../util/errors.ts";
import { isGlob } from "../util/glob.ts";
import { keepEverySite, placeOf } from "../util/places.ts";
import type { Invocation } from "./invocation.ts";
import { actOn, statusOf } from "./runner.ts";
import { withWork } from "./work.ts";

function lineToAdd(method: "input" | "output", paths: readonly string[]): string[] {
  const words = paths.map((path) =>
    isGlob(path) || path[0] === "!" ? `${method}(${JSON.stringify(path)})` : JSON.stringify(path)
  );
  return paths.length > 0 ? [`  add ${paint("cyan", `.${method}s(${words.join(", ")})`)}`] : [];
}

function adviceFor({ task, reads, writes, rewrites, takes }: Findings): string[] {
  if (task.node.edge) return ["  have the generator declare them"];
  return [
    ...rewrites.length > 0 ? [`  add ${paint("cyan", ".always()")}`] : [],
    ...lineToAdd("input", [...reads, ...takes.map(({ path }) => path)]),
    ...lineToAdd("output", writes),
  ];
}

function linesFor(findings: Findings): string[] {
  const { task, reads, writes, rewrites, takes } = findings;
  return [
    `${paint("bold", printable(task.name))}  ${placeOf(task.node.site)}`,
    ...reads.map((path) => `  reads ${printable(path)}, which it does not declare`),
    ...takes.map(({ path, from, hasEdge }) =>
      `  reads ${printable(path)}, an output of ${printable(from)}, ${
        hasEdge ? "which is not among its inputs" : "with no edge to that step"
      }`
    ),
    ...writes.map((path) => `  writes ${printable(path)}, which it does not declare`),
    ...rewrites.map((path) => `  changes ${printable(path)} in place`),
    ...adviceFor(findings),
  ];
}

function refuseIfUnobservable(): void {
  if (whyUnobservable()) throw new FlowError(`flow audit cannot observe commands: ${whyUnobservable()}`);
}

export default function audit(invocation: Invocation): Promise<number> {
  refuseIfUnobservable();
  if (invocation.flags.executor === "slurm") throw new FlowError("flow audit cannot observe commands on a cluster");
  keepEverySite();
  return withWork(invocation, (work, project) => {
    const audited = new Map<unknown, Findings>();
    const skipped = new Map<string, string>();
    let current: Session;
    return actOn(invocation, project, { ...work, goals: new Set() }, async (session) => {
      const status = statusOf(await runSelected(current = session));
      refuseIfUnobservable();
      const found = [...audited.values()].filter(({ reads, writes, rewrites, takes }) =>
        [reads, writes, rewrites, takes].some((list) => list.length > 0)
      );
      print(found.sort((a, b) => a.task.index - b.task.index).flatMap((findings) => ["", ...linesFor(findings)]));
      for (const [name, why] of skipped) print(`\n${printable(name)} was not audited: ${why}`);
      const verdict = found.length > 0 ? `${found.length} with undeclared files` : "all files are declared";
      print(`\naudited ${plural(audited.size, "command")}: ${verdict}`);
      return found.length > 0 ? 1 : status;
    }, {
      session: { force: true, remote: undefined, keepsServices: false },
      wrap: (executor, task) =>
        alwaysObserved(executor, ({ observation, unobserved }) => {
          if (unobserved) skipped.set(task.name, unobserved);
          else if (observation) audited.set(task, auditStep(current, task, observation));
        }),
    });
  });
}
