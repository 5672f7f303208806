// Deno reads a deno.json only as it starts. So in a Deno project flow starts again, with that file, and the buildfile
// gets Deno's own resolution. What Deno may write, the lock file, it is given a copy of.
import { dirname, relative, toFileUrl } from "@std/path";
import { type DenoProject, readDenoProject, withProblem } from "../imports/deno_project.ts";
import { readText } from "../imports/find_config.ts";
import { type ImportMap, lookUp, type Mappings } from "../imports/import_map.ts";
import { complaintOf } from "./complaint.ts";
import { launchAgain } from "./launch.ts";
import { BASE_FLAGS, NO_CONFIG } from "./runtime_flags.ts";
import { ownImports, shippedFile } from "./self.ts";
import { cacheFolder, writeWhole } from "./user_cache.ts";

/** The project's map, where "flow" is always `own`'s, and so is each `@std` module that the project does not name. */
export function mapWithFlow(project: DenoProject | undefined, own: Mappings): ImportMap {
  const { map = { imports: {}, scopes: {} }, members = {}, dependencies = {} } = project ?? {};
  const isFlow = (name: string) => /^flow(\/|$)/.test(name);
  const isNamed = (name: string) =>
    lookUp(map.imports, name) !== undefined || /^[^/]+\/[^/]+/.exec(name)![0] in { ...members, ...dependencies };
  const part = (test: (name: string) => boolean) => Object.fromEntries(Object.entries(own).filter(([n]) => test(n)));
  const scopes = Object.entries(map.scopes).map(([scope, mappings]) => [scope, { ...mappings, ...part(isFlow) }]);
  // A mapping such as "/": "./" takes in every file, and must not move flow's.
  const home = new URL(".", own.flow).href;
  // No wider than it must be: Deno decodes what follows a mapped prefix, and a folder's name may hold a # or a %.
  const unmoved = Object.keys(map.imports).filter((key) => key.startsWith("file:")).map((key) => [key, key]);
  return {
    imports: { ...map.imports, ...part((name) => isFlow(name) || !isNamed(name)), [home]: home },
    scopes: { ...Object.fromEntries(scopes), [home]: Object.fromEntries(unmoved) },
  };
}

/** Makes a folder hold the map and the copy of the lock file. Gives the flags that point Deno at them. */
export function writeSettings(folder: string, project: DenoProject | undefined, map: ImportMap): string[] {
  // Deno adds each member's imports as a scope with a relative name, and of two scopes for one folder the later
  // counts. Taking those names first keeps a member's own mapping of "flow" from having the last word.
  const taken = Object.keys(map.scopes).filter((scope) => /^file:.*\/$/.test(scope))
    .map((scope) => [`./${relative(toFileUrl(folder).pathname, new URL(scope).pathname)}/`, {}]);
  const scopes = { ...Object.fromEntries(taken), ...map.scopes };
  writeWhole(`${folder}/import_map.json`, JSON.stringify({ ...map, scopes }));
  if (project?.lock) writeWhole(`${folder}/deno.lock`, readText(project.lock) ?? '{"version":"5"}');
  return settingsFlags(folder, project);
}

function settingsFlags(folder: string, project: DenoProject | undefined): string[] {
  return [
    ...project && !project.problem ? [`--config=${project.config}`] : NO_CONFIG,
    project?.lock ? `--lock=${folder}/deno.lock` : "--no-lock",
    `--import-map=${folder}/import_map.json`,
  ];
}

/** Returns only if Deno refuses the settings, with the reason. `sources` is what they were read from. */
function restartWith(project: DenoProject, sources: readonly string[]): string {
  const entry = shippedFile("cli.js");
  const folder = cacheFolder([project.config, entry, !project.problem].join());
  const flags = ["run", "--quiet", ...BASE_FLAGS, ...settingsFlags(folder, project), entry];
  const command = [Deno.execPath(), ...Deno.build.standalone ? [] : flags];
  const map = mapWithFlow(project, ownImports());
  const stamp = JSON.stringify([project, map, Deno.version.deno, sources]) + (project.lock && readText(project.lock));
  if (readText(`${folder}/accepted`) !== stamp) {
    writeWhole(`${folder}/accepted`, "");
    writeSettings(folder, project, map);
    writeWhole(`${folder}/project.json`, JSON.stringify(project));
    const complaint = complaintOf(command, project, `${folder}/deno.lock`);
    if (complaint) return complaint;
    writeWhole(`${folder}/accepted`, stamp);
  }
  launchAgain(command, { settings: folder });
}

/** Starts again with nothing of the project but its lock file. Returns if that cannot be used either. */
export function restartWithout(project: DenoProject, problem: string): DenoProject {
  if (project.lock && readText(project.lock) !== undefined) restartWith(withProblem(project, problem), []);
  const rest = withProblem({ ...project, lock: undefined }, problem);
  if (project.wasTried) restartWith(rest, []);
  return rest;
}

/** Starts again in the Deno project of this folder. Where there is none, or no way to, it returns what it has found. */
export function restartIn(root: string): DenoProject | undefined {
  const { project, files } = readDenoProject(root);
  // A compiled binary takes no flags. From the source, flow's own deno.json has been read already.
  if (!project || Deno.build.standalone) return project;
  if (import.meta.url.endsWith(".ts") && dirname(project.config) === dirname(dirname(shippedFile("cli.js")))) {
    return project;
  }
  return restartWithout(project, project.problem ?? restartWith(project, files.map(({ text }) => text)));
}
