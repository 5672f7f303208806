// Observes commands that the engine would not.
import type { Executor, Exit } from "../executor.ts";

/** The same executor, with every command observed. One that cannot be is started again. `onExit` sees the first end. */
export function alwaysObserved(executor: Executor, onExit: (exit: Exit) => void): Executor {
  return {
    ...executor,
    async run(launch) {
      const folder = launch.journal ? undefined : Deno.makeTempDirSync({ prefix: "flow-" });
      try {
        const exit = await executor.run({ ...launch, journal: launch.journal ?? `${folder}/journal` });
        onExit(exit);
        // The engine sees to those that it has asked for itself.
        return !folder ? exit : exit.unobserved ? await executor.run(launch) : { ...exit, observation: undefined };
      } finally {
        if (folder) Deno.removeSync(folder, { recursive: true });
      }
    },
  };
}
