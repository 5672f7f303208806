// Checks that a step has written what it declares.
import { expand } from "../disk/expand.ts";
import type { PathSpec } from "../graph/node.ts";
import { isExcluded, looksLikeFile } from "../graph/producers.ts";
import { closure, predecessorsOf, successorsOf, type Task } from "../graph/task.ts";
import type { Host } from "../runners/host.ts";
import { StepError } from "../util/errors.ts";
import { mayEnter } from "../util/glob.ts";
import { sleep } from "../util/timers.ts";
import type { Outputs } from "../workspace/outputs.ts";

/** An output that looked like a file has no edge to the globs that reach into it, so they may have missed it. */
function checkFolders({ plan, disk }: Host, task: Task): void {
  for (const { path, isGlob, isFolder } of task.node.outputs) {
    if (isGlob || isFolder || disk.stat(path)?.kind !== "folder" || !looksLikeFile(path)) continue;
    const reachesIn = ({ node }: Task) =>
      node.inputs.some((spec) => spec.isGlob && mayEnter(spec.path, path)) && !isExcluded(path, node.inputExcludes);
    const readers = plan.tasks.filter(reachesIn);
    if (readers.length === 0) continue;
    const related = closure([task], predecessorsOf).union(closure([task], successorsOf(plan.vertices)));
    const reader = readers.find((other) => !related.has(other));
    if (!reader) continue;
    throw new StepError(
      `its output ${path} is a folder, which ${reader.name} reads but did not wait for\nDeclare it as "${path}/".`,
    );
  }
}

/** What a cluster has written may take a while to show here. */
export async function checkOutputs(host: Host, task: Task, { specs }: Outputs): Promise<void> {
  const { disk } = host;
  const isMissing = (spec: PathSpec) =>
    spec.isGlob ? expand(disk, spec, task.node.outputExcludes, "outputs").length === 0 : !disk.stat(spec.path);
  const deadline = performance.now() + (task.node.command ? host.executorOf(task).outputDelay : 0);
  while (specs.some(isMissing) && performance.now() < deadline && !host.signal.aborted) {
    await sleep(100);
    disk.forget();
  }
  if (task.node.edge) return;
  for (const spec of specs.filter(isMissing)) {
    if (spec.isGlob) host.warn(task, `the output ${spec.path} matches no file`);
    else throw new StepError(`it did not write its output ${spec.path}`);
  }
  checkFolders(host, task);
}
