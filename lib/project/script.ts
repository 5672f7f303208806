// Run for its effect: where the command line has not set up a project, the working directory is the project.
import { program } from "../api/program.ts";
import { hostFor, readSettings } from "./settings.ts";

if (!program.hasHost) {
  const host = hostFor(Deno.cwd(), await readSettings(Deno.cwd()), {});
  const environment = {
    ...host.environment,
    modules: [Deno.mainModule],
    loadedAt: performance.timeOrigin,
    get root() {
      return Deno.cwd();
    },
  };
  program.host = { ...host, environment };
}
