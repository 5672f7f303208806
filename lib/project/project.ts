import { dirname, resolve, toFileUrl } from "@std/path";
import { build, type Variant, variants } from "../api/building.ts";
import { program } from "../api/program.ts";
import type { Environment } from "../decide/environment.ts";
import { type Link, linkOf } from "../graph/links.ts";
import type { Group } from "../graph/scope.ts";
import { FlowError } from "../util/errors.ts";
import { canonical } from "../util/paths.ts";
import { cite } from "../util/places.ts";
import { enterDenoProject, importModules } from "./modules.ts";
import { type Choices, hostFor, isFile, readSettings, SETTINGS_FILE } from "./settings.ts";
import type { SettingsFile } from "./settings_file.ts";
import type { Work, WorkRequest } from "./targets.ts";

/** An export that can be run. */
export interface Target {
  readonly name: string;
  readonly description: string | undefined;
  readonly needsArguments: boolean;
  /** Builds its graph, if it is a builder. */
  link(): Link;
}

export interface Project {
  readonly environment: Environment;
  readonly settings: SettingsFile;
  /** By export name; those of a group are `group:export`. */
  readonly targets: ReadonlyMap<string, Target>;
  /** The buildfile's exported functions that are no builders. */
  readonly plainFunctions: ReadonlySet<string>;
  /** Makes the builders run again when they are next called. */
  forgetGraphs(): void;
  /** For a project that finds its steps otherwise than by calling builders. */
  findWork?(request: WorkRequest): Work;
  /** For such a project too: every path that it declares, as an input or an output. */
  declaredPaths?(): ReadonlySet<string>;
}

function builderTarget(name: string, variant: Variant, group: Group | undefined): Target {
  // An exported `.with(…)` is a builder in its own right.
  if (variant.config) variant.recipe = { ...variant.recipe, exportName: undefined, exportDir: variant.dir };
  const { recipe } = variant;
  recipe.exportName ??= name;
  recipe.group ??= recipe.exportName === name ? group : undefined;
  const needsArguments = recipe.build.length > 0;
  return {
    name,
    description: recipe.description,
    needsArguments,
    link() {
      if (needsArguments) throw needsArgumentsError(name, variant);
      return build(variant, []);
    },
  };
}

function needsArgumentsError(name: string, { recipe }: Variant): FlowError {
  const advice = "Call it from another builder, give its arguments defaults, or use param().";
  return new FlowError(
    `${name} takes arguments, so it cannot be a target${cite({ site: recipe.site, name })}\n${advice}`,
  );
}

function targetsOf(module: Record<string, unknown>, group?: Group): Target[] {
  // A builder that is also the default export goes by its other name.
  const entries = Object.entries(module).sort(([a], [b]) => Number(a === "default") - Number(b === "default"));
  return entries.flatMap(([key, value]) => {
    const name = group ? `${group.name}:${key}` : key;
    const [variant, link] = [variants.get(value as object), linkOf(value)];
    if (variant) return [builderTarget(name, variant, group)];
    if (!link) return [];
    if (link.kind === "node" && !link.scope.caller) link.key ??= name;
    const description = link.kind === "scope" ? link.recipe?.description : undefined;
    return [{ name, description, needsArguments: false, link: () => link }];
  });
}

/** Loads a buildfile with its flow.yaml, and makes its folder the working directory. A process can load only one. */
export async function loadProject(buildfile: string, choices: Choices): Promise<Project> {
  const root = dirname(buildfile);
  await enterDenoProject(root);
  const settings = await readSettings(root);
  const groups = Object.entries(settings.groups).map(([name, { module, parameters, tags }]) => {
    if (!isFile(resolve(root, module))) {
      throw new FlowError(`${SETTINGS_FILE}: groups.${name}.module: there is no file ${module}`);
    }
    return { path: resolve(root, module), group: { name, config: parameters, tags } };
  });
  const sources = [{ path: buildfile, group: undefined }, ...groups];
  const host = hostFor(root, settings, choices);
  const builders = new Set<string>();
  const environment: Environment = {
    ...host.environment,
    precious: [...host.environment.precious, ...sources.map(({ path }) => canonical(root, path))],
    modules: sources.map(({ path }) => toFileUrl(path).href),
    builders,
  };
  program.host = { ...host, environment };
  Deno.chdir(root);

  const modules = await importModules(environment.modules);
  const targets = new Map<string, Target>();
  // Groups first: a builder that the buildfile only passes on belongs to its group.
  for (const at of [...groups.keys().map((index) => index + 1), 0]) {
    for (const target of targetsOf(modules[at]!, sources[at]!.group)) {
      targets.set(target.name, target);
      builders.add(target.name);
    }
  }
  const kept = program.top.members.length;
  const plainFunctions = new Set(
    Object.keys(modules[0]!).filter((name) => typeof modules[0]![name] === "function" && !targets.has(name)),
  );
  return { environment, settings, targets, plainFunctions, forgetGraphs: () => program.forgetGraphs(kept) };
}
