// A step that reads what another has made on the side. A restore of that step would not bring the file back.
import type { Task } from "../../graph/task.ts";
import { ancestorsOf } from "../../util/paths.ts";
import type { Session } from "../session.ts";

/** `paths` are byproducts of other steps. */
export function warnOfBorrowed(session: Session, task: Task, paths: readonly string[]): void {
  const { cache: { byproducts }, plan, ids } = session;
  // TypeScript's account of another package says nothing that the package's outputs do not.
  const needed = paths.filter((path) => !path.endsWith(".tsbuildinfo") && plan.producers.holding(path).length === 0);
  for (const [id, [path]] of Map.groupBy(needed.sort(), (path) => byproducts.get(path)?.step)) {
    const maker = plan.tasks.find((other) => other.node.outputs.length > 0 && ids.of(other) === id);
    if (!maker?.node.isCached || maker.node.edge) continue;
    const folder = ancestorsOf(path!).findLast((folder) => byproducts.get(folder)?.step === id);
    session.warn(
      task,
      `it reads ${path}, which ${maker.name} writes without declaring it, and which is not restored with that step\n` +
        `Add .outputs(${JSON.stringify(folder ? `${folder}/` : path)}) to ${maker.name}.`,
    );
  }
}
