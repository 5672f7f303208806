import { fromFileUrl } from "@std/path";
import { checkInputs, setUp } from "../run/preflight.ts";
import type { Project } from "../project/project.ts";
import { SETTINGS_FILE } from "../project/settings.ts";
import { everyParameterOf } from "../project/targets.ts";
import { checkTypes } from "../project/type_check.ts";
import { describeError, errorLine, warningLine } from "../report/errors.ts";
import { print } from "../report/streams.ts";
import { paint, plural, printable } from "../report/style.ts";
import { didYouMean } from "../util/suggest.ts";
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
      else {print(
          `${paint("green", "ok")} ${printable(name)} ${
            paint("dim", plural(reported.session.selected.length, "step"))
          }`,
        );}
      return failure ? 1 : 0;
    });
  } catch (error) {
    print(errorLine(`${printable(name)}: ${describeError(error)}`), "stderr");
    return 2;
  }
}

/** A profile sets what `param()` or the file's own `parameters` declare, so another name is likely a slip. */
function warnOfUnusedSettings(project: Project): void {
  const { settings } = project;
  const layers = [settings, ...Object.values(settings.groups)];
  const declared = new Set([...everyParameterOf(project), ...layers.flatMap((layer) => Object.keys(layer.parameters))]);
  for (const [profile, { parameters }] of Object.entries(settings.profiles)) {
    for (const name of Object.keys(parameters).filter((name) => !declared.has(name))) {
      const where = `${SETTINGS_FILE}: profiles.${profile}.parameters.${name}`;
      print(warningLine(`${where} is declared nowhere else${didYouMean(name, declared)}`), "stderr");
    }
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

  warnOfUnusedSettings(project);

  const verdict = await checkTypes(project.environment.modules.map((url) => fromFileUrl(url)));
  if ("uncheckedBecause" in verdict) print(`types were not checked: ${verdict.uncheckedBecause}`, "stderr");
  else if (verdict.errors === "") print(`${paint("green", "ok")} types`);
  else {
    print(errorLine(`the buildfile has type errors\n${verdict.errors}`), "stderr");
    statuses.push(2);
  }
  return Math.max(...statuses);
}
