// What a worker can do while it waits for an edit, to start the first command sooner. None of it looks at the project.
import type { Task } from "../graph/task.ts";
import { whyUnobservable } from "../process/observe/support.ts";

export async function warmUp(selected: readonly Task[]): Promise<void> {
  for (const name of ["node:sqlite", "node:async_hooks", "node:tty"]) process.getBuiltinModule(name);
  if (whyUnobservable() || !selected.some(({ node }) => node.command && node.isCached)) return;
  await import("../process/observe/observed.ts");
  (await import("../process/observe/tracers.ts")).keepTracerReady();
}
