// From the names on a command line to the steps to act on.
import { planFor } from "../api/planning.ts";
import { program } from "../api/program.ts";
import { isStandIn } from "../graph/growth.ts";
import type { Link } from "../graph/links.ts";
import { allNodesOf } from "../graph/lookup.ts";
import type { Node } from "../graph/node.ts";
import type { Plan } from "../graph/plan.ts";
import { type Parameter, type Scope, walk } from "../graph/scope.ts";
import { findTasks, namesIn, select, type Selectors } from "../graph/select.ts";
import { dependenciesOf, type Task } from "../graph/task.ts";
import { findTwins } from "../graph/twins.ts";
import type { Follower } from "../run/session.ts";
import { FlowError } from "../util/errors.ts";
import { canonical } from "../util/paths.ts";
import { didYouMean, nearest } from "../util/suggest.ts";
import type { Project, Target } from "./project.ts";

/** What a command is to act on. */
export interface Work {
  readonly plan: Plan;
  readonly selected: readonly Task[];
  /** Makes the selection again, once the plan has gained edges or steps. */
  readonly reselect?: () => readonly Task[];
  readonly follower?: Follower;
  /** The graph rests on what commands do, so no list of files can vouch for it. */
  readonly needsFullRun?: boolean;
  /** The steps that were named as targets. */
  readonly goals: ReadonlySet<Task>;
  readonly links: readonly Link[];
}

export function defaultTarget({ targets }: Project): Target | undefined {
  return targets.get("default") ?? targets.get("build");
}

/** The exports that a name stands for: one, or all of a group that need no arguments. */
function exportsNamed({ targets, settings }: Project, name: string): Target[] {
  if (targets.has(name)) return [targets.get(name)!];
  if (!Object.hasOwn(settings.groups, name)) return [];
  return [...targets.values()].filter((target) => target.name.startsWith(`${name}:`) && !target.needsArguments);
}

/** The export whose namespace a step's full name starts with. */
function ownerOf({ targets }: Project, name: string): Target | undefined {
  return [...targets.values()].filter((target) => name.startsWith(`${target.name}:`) && !target.needsArguments)
    .sort((a, b) => b.name.length - a.name.length)[0];
}

/** Builds every target that can be built, to look at it. Afterwards the builders run again as usual. */
export function survey<T>(project: Project, look: (target: Target, link: Link) => T): Map<Target, T | Error> {
  const found = new Map<Target, T | Error>();
  const wasSurveying = program.isSurveying;
  program.isSurveying = true;
  for (const target of project.targets.values()) {
    try {
      if (!target.needsArguments) found.set(target, look(target, target.link()));
    } catch (error) {
      found.set(target, error instanceof Error ? error : new Error(String(error)));
    }
  }
  program.isSurveying = wasSurveying;
  project.forgetGraphs();
  return found;
}

/** The parameters that some graphs and the module level declare. */
export function parametersOf(links: readonly Link[]): Map<string, Parameter> {
  const parameters = new Map(program.top.parameters);
  const seen = new Set<Scope>();
  for (const link of links) {
    if (link.kind !== "scope") continue;
    walk(link, (member) => {
      if (member.kind !== "scope") return;
      for (const [name, parameter] of member.parameters) if (!parameters.has(name)) parameters.set(name, parameter);
    }, seen);
  }
  return parameters;
}

/** The names of the parameters that any target declares. */
export function everyParameterOf(project: Project): string[] {
  return [...survey(project, (_, link) => parametersOf([link])).values()]
    .flatMap((found) => found instanceof Map ? [...found.keys()] : []);
}

function notABuilder(name: string): FlowError {
  return new FlowError(
    `${name} is a plain function, so it is no target\nWrite: export const ${name} = graph(() => …);`,
  );
}

/** Targets that most Makefiles have, and that a buildfile does not need. */
const HABITS = new Map([
  ["all", "\n`flow run` runs the default target, and `flow list` shows the others."],
  ["clean", "\n`flow delete` removes what a target has made."],
  ["distclean", "\n`flow delete` removes what a target has made, and `flow cache clear` empties the cache."],
  ["help", "\n`flow list` shows the targets."],
]);

function unknownTarget(project: Project, name: string, nearby: readonly string[]): FlowError {
  if (project.plainFunctions.has(name)) return notABuilder(name);
  if (name.startsWith("-")) {
    return new FlowError(
      `no target is named ${name}\nTo pass the words after -- to a command, put \${args()} in it. Call args() outside any later().`,
    );
  }
  const exported = [...project.targets.keys(), ...Object.keys(project.settings.groups)];
  const everywhere = () =>
    [...survey(project, (_, link) => planFor([link]).tasks.map((task) => task.name)).values()]
      .flatMap((names) => names instanceof Error ? [] : names);
  const hint = didYouMean(name, exported) || HABITS.get(name) || didYouMean(name, nearby) ||
    didYouMean(name, everywhere(), "`flow list` shows the targets.");
  return new FlowError(`no target is named ${name}${hint}`);
}

function mayBeStep({ targets, plainFunctions }: Project, name: string): boolean {
  return /^[^-]/.test(name) && !HABITS.has(name) && !plainFunctions.has(name) &&
    (/[:/]/.test(name) || !nearest(name, targets.keys()));
}

function noDefault({ targets, plainFunctions }: Project): FlowError {
  if (plainFunctions.has("build")) return notABuilder("build");
  if (targets.size === 0) {
    return new FlowError("the buildfile exports no target\nWrite: export const build = graph(() => …);");
  }
  return new FlowError(
    `no target is given, and the buildfile exports neither a default nor build\nName one: ${
      [...targets.keys()].join(", ")
    }.`,
  );
}

/** The steps that write a path, which is relative to the root or to where flow was started. */
function producersOf(plan: Plan, root: string, startFolder: string, name: string): Task[] {
  const products = [name, `${startFolder}/${name}`].map((path) => canonical(root, path))
    .map((path) => path === "." ? [] : plan.producers.touching(path)).find((found) => found.length > 0);
  return products?.flatMap(({ node }) => plan.taskOf(node) ?? []) ?? [];
}

function tasksOf(plan: Plan, nodes: readonly Node[]): Task[] {
  return nodes.flatMap((node) => plan.taskOf(node) ?? []);
}

/** The services that would stay up if a graph were the only target. */
function lastServicesOf(plan: Plan, graph: Scope): Task[] {
  const tasks = tasksOf(plan, allNodesOf(graph));
  const services = tasks.filter(({ node }) => node.command?.service);
  const awaited = new Set(services.length > 0 ? tasks.flatMap(dependenciesOf) : []);
  return services.filter((task) => !awaited.has(task));
}

export interface WorkRequest {
  readonly names: readonly string[];
  readonly selectors: Selectors;
  readonly startFolder: string;
  /** A step that is named as a target stands for itself, without what it depends on. */
  readonly stepsAlone?: boolean;
}

/** The steps of a graph that have this name, or else those that write this path. */
function stepsNamed(project: Project, link: Link, name: string, startFolder: string): Task[] {
  const plan = planFor([link]);
  const tasks = findTasks(plan, link.kind === "scope" ? [link] : [], name);
  return tasks.length > 0 ? tasks : producersOf(plan, project.environment.root, startFolder, name);
}

/** The target that writes a path. Where several do, they must do it by the same steps, and the smallest is taken. */
function writerOf(project: Project, path: string, startFolder: string): Target | undefined {
  const surveyed = survey(project, (target, link) => {
    const plan = planFor([link]);
    return { target, size: plan.tasks.length, tasks: producersOf(plan, project.environment.root, startFolder, path) };
  });
  const writers = [...surveyed.values()].flatMap((found) => found instanceof Error || !found.tasks[0] ? [] : [found]);
  const nodes = new Set(writers.flatMap(({ tasks }) => tasks.map(({ node }) => node)));
  const twins = findTwins([...nodes]);
  const distinct = [...nodes].filter((node) => !twins.has(node));
  const whole = writers.filter(({ tasks }) => tasks.length >= distinct.length).sort((a, b) => a.size - b.size)[0];
  if (whole) return whole.target;
  if (writers.length === 0) return undefined;
  const names = [...new Set(writers.map(({ tasks }) => tasks[0]!.name))];
  throw new FlowError(`several targets write ${path}, each in its own way\nName one step: ${names.join(", ")}.`);
}

/** The target to look in for a name that is no export: the one that it starts with, the default, its writer, or one with a `later()`. */
function homeOf(project: Project, name: string, startFolder: string): Target | undefined {
  const [owner, fallback] = [ownerOf(project, name), defaultTarget(project)];
  if (owner || name === "" || project.targets.size === Number(!!fallback)) return owner ?? fallback;
  try {
    if (fallback && stepsNamed(project, fallback.link(), name, startFolder).length > 0) return fallback;
  } catch {
    // If no other target writes the path, the default is built again, and its error is shown.
  }
  const growing = () => {
    const surveyed = survey(project, (_, link) => !!planFor([link]).laters?.length);
    return [fallback, ...surveyed.keys()].find((target) => target && surveyed.get(target) === true);
  };
  return writerOf(project, name, startFolder) ?? growing() ?? fallback;
}

/** The targets that a request names whole, and those that hold the steps that it names. */
function targetsFor(project: Project, { names, selectors, startFolder }: WorkRequest) {
  const fallback = defaultTarget(project);
  // With no target, a full name says which graph is meant.
  const owners = [...selectors.one ?? [], ...selectors.from ?? []]
    .flatMap((name) => [...exportsNamed(project, name), ...[ownerOf(project, name) ?? []].flat()]);
  const whole = names.length === 0
    ? [...fallback ? [fallback] : [], ...owners]
    : names.flatMap((name) => exportsNamed(project, name));
  if (names.length + whole.length === 0) throw noDefault(project);
  const inner = names.filter((name) => exportsNamed(project, name).length === 0);
  return { whole, inner, homes: inner.flatMap((name) => homeOf(project, name, startFolder) ?? []) };
}

/** Builds the graphs that a request is about. */
export function linksFor(project: Project, request: WorkRequest): Link[] {
  const { whole, homes } = targetsFor(project, request);
  return [...whole, ...homes].map((target) => target.link());
}

export function findWork(project: Project, request: WorkRequest): Work {
  const { selectors, startFolder, stepsAlone } = request;
  const { whole, inner, homes } = targetsFor(project, request);
  const wholeLinks = whole.map((target) => target.link());
  const innerLinks = homes.map((target) => target.link());
  const links = [...new Set([...wholeLinks, ...innerLinks])];
  const plan = planFor(links);

  const graphs = wholeLinks.filter((link) => link.kind === "scope");
  const contexts = innerLinks.filter((link) => link.kind === "scope");
  const known = new Set<string>();
  const stepsFor = (name: string) => {
    let tasks = findTasks(plan, contexts, name);
    if (tasks.length === 0 && name !== "") tasks = producersOf(plan, project.environment.root, startFolder, name);
    if (tasks.length > 0) known.add(name);
    // A later() may yet declare it, unless it looks like a slip for a target.
    else if (mayBeStep(project, name)) tasks = plan.tasks.filter(isStandIn);
    if (tasks.length === 0 && !known.has(name)) throw unknownTarget(project, name, namesIn(plan, contexts));
    return tasks.map((task) => task.node);
  };
  const steps =
    () => [...inner.flatMap(stepsFor), ...wholeLinks.filter((link) => link.kind !== "scope").flatMap(allNodesOf)];
  const reselect = () => select(plan, { graphs, contexts, steps: steps(), stepsAlone, selectors });
  return {
    plan,
    selected: reselect(),
    reselect,
    goals: new Set([
      ...tasksOf(plan, steps()),
      ...graphs.length > 1 ? graphs.flatMap((graph) => lastServicesOf(plan, graph)) : [],
    ]),
    links,
  };
}
