// Compares what a command was observed to do with what its step declares.
import { isBookkeeping } from "../decide/edge_facts.ts";
import { ingredientsOf } from "../decide/ingredients.ts";
import { laterProgramsOf } from "../decide/programs.ts";
import { namesInDepfile, namesInDepfiles } from "../decide/reads/depfiles.ts";
import { isOutputOf } from "../decide/reads/subject.ts";
import { isLitter } from "../disk/litter.ts";
import type { Node } from "../graph/node.ts";
import { declaredBefore, type Task } from "../graph/task.ts";
import type { Access, Observation } from "../process/observe/observation.ts";
import { canonical, isOutside, isWithin } from "../util/paths.ts";
import type { Session } from "./session.ts";

/** What a command has done that its step does not declare. */
export interface Findings {
  readonly task: Task;
  readonly reads: string[];
  readonly writes: string[];
  /** Files that it reads and then writes over, as a formatter does. As outputs, they would be removed before a run. */
  readonly rewrites: string[];
  /** Outputs of other steps that it reads, but that are not sure to be there first or to count towards its key. */
  readonly takes: { path: string; from: string; hasEdge: boolean }[];
}

/** Packages, litter and git's own files are not the project's to declare. */
function isProjectFile({ disk }: Session, path: string): boolean {
  return !isOutside(path) && !/(^|\/)(\.git|\.flowcache|node_modules)(\/|$)/.test(path) && !isLitter(disk, path);
}

/** The sources of a build.ninja lie outside its root. */
function isAmongSources({ edge }: Node, path: string): boolean {
  return !!edge && !path.includes("/.git/") && edge.sourceFolders().some((folder) => isWithin(path, folder));
}

/** The files that the key covers, both as declared and as the system reports them, with links resolved. */
function coveredBy(session: Session, task: Task): { declared: Set<string>; discovered: Set<string> } {
  const { root } = session.disk;
  const withTargets = (paths: readonly string[]) =>
    new Set(
      paths.flatMap((path) =>
        session.disk.follow(path) ? [path, canonical(root, Deno.realPathSync(session.disk.absolute(path)))] : [path]
      ),
    );
  const { inputs, tools } = ingredientsOf(session, task, true);
  let discovered: string[] = [];
  try {
    const { depfile } = task.node.edge ?? {};
    discovered = depfile ? namesInDepfile(session.disk, depfile.path) : namesInDepfiles(session.disk, task.node);
  } catch {
    // The step has failed, and that is reported.
  }
  return {
    declared: withTargets([...inputs.paths, ...tools.flatMap(([, path]) => path ?? [])]),
    discovered: withTargets([...discovered, ...laterProgramsOf(session, task).values()]),
  };
}

/** To be called right after the command has ended. */
export function auditStep(session: Session, task: Task, { accesses }: Observation): Findings {
  const { disk, plan } = session;
  disk.forget();
  const files = (test: (access: Access) => unknown) =>
    [...accesses].filter(([, access]) => test(access)).map(([path]) => canonical(disk.root, path)).filter((path) =>
      ["file", "link"].includes(disk.stat(path)?.kind ?? "")
    ).sort();
  const producerOf = (path: string): Node | undefined => plan.producers.holding(path)[0]?.node;
  const { edge } = task.node;
  const isOwn = (path: string) => isOutputOf(session, task, path) || (edge && isBookkeeping(edge, path));
  const isSource = (path: string) => isProjectFile(session, path) || isAmongSources(task.node, path);
  const { declared, discovered } = coveredBy(session, task);
  // An edge that only an earlier depfile has revealed is not there in a fresh checkout.
  let before: ReadonlySet<unknown> | undefined;
  const comesFirst = (node: Node) => (before ??= declaredBefore(task)).has(plan.taskOf(node));

  const written = files(({ write }) => write).filter((path) => isProjectFile(session, path) && !isOwn(path));
  const read = new Set(files(({ isRead }) => isRead));
  const findings: Findings = {
    task,
    reads: [],
    takes: [],
    writes: written.filter((path) => !read.has(path)),
    // A step that always runs may change what it likes in place.
    rewrites: task.node.isCached ? written.filter((path) => read.has(path)) : [],
  };
  for (const path of read) {
    if (declared.has(path) || isOwn(path)) continue;
    const producer = producerOf(path);
    const isInKey = discovered.has(path) || !task.node.isCached;
    if (producer && !(isInKey && comesFirst(producer))) {
      findings.takes.push({ path, from: producer.name, hasEdge: comesFirst(producer) });
    } else if (!isInKey && isSource(path) && !written.includes(path)) findings.reads.push(path);
  }
  return findings;
}
