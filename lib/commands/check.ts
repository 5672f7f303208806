import { fromFileUrl } from "@std/path";
import { checkInputs } from "../engine/preflight.ts";
import { setUp } from "../engine/run.ts";
import type { Project } from "../project/project.ts";
import { checkTypes } from "../project/type_check.ts";
import { describeError, errorLine } from "../report/errors.ts";
import { print } from "../report/streams.ts";
import { paint, plural, printable } from "../report/style.ts";
import type { Invocation } from "./invocation.ts";
import { openProject, openToRead, withPlaces, workFor } from "./work.ts";

/** Gives the exit status. */
async function checkGraph(invocation: Invocation, project: Project, name: string): Promise<number> {
  try {
    return await withPlaces(project, async () => {
      const work = workFor(project, { ...invocation, operands: [name] });
      using reported = await openToRead(invocation, project, work);
      checkInputs(reported.session);
      const failure = await setUp(reported.session);
      if (failure) reported.terminal.showFailure(failure);
      else print(`${paint("green", "ok")} ${printable(name)} ${paint("dim", plural(work.selected.length, "step"))}`);
      return failure ? 1 : 0;
    });
  } catch (error) {
    print(errorLine(`${printable(name)}: ${describeError(error)}`), "stderr");
    return 2;
  }
}

export default async function check(invocation: Invocation): Promise<number> {
  const project = await openProject(invocation);
  if (project.targets.has("check")) {
    print("This checks the buildfile. `flow run check` runs the target named check.", "stderr");
  }
  const statuses = [0];
  const every = [...project.targets.values()].filter((target) => !target.needsArguments).map(({ name }) => name);
  for (const name of invocation.operands.length > 0 ? invocation.operands : every) {
    statuses.push(await checkGraph(invocation, project, name));
  }

  const verdict = await checkTypes(project.environment.modules.map((url) => fromFileUrl(url)));
  if ("uncheckedBecause" in verdict) print(`types were not checked: ${verdict.uncheckedBecause}`, "stderr");
  else if (verdict.errors === "") print(`${paint("green", "ok")} types`);
  else {
    print(errorLine(`the buildfile has type errors\n${verdict.errors}`), "stderr");
    statuses.push(2);
  }
  return Math.max(...statuses);
}
