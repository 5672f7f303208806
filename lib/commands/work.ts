import { dirname, resolve } from "@std/path";
import { program } from "../api/program.ts";
import { type RunArguments, yesterday } from "../decide/environment.ts";
import { isStandIn } from "../graph/growth.ts";
import type { Link } from "../graph/links.ts";
import { findBuildfile, isNinjaFile, NINJA_FILE } from "../project/buildfile.ts";
import { loadProject, type Project } from "../project/project.ts";
import { isFile, PARAMETER_PREFIX } from "../project/settings.ts";
import { everyParameterOf, findWork, parametersOf, type Work } from "../project/targets.ts";
import { warningLine } from "../report/errors.ts";
import { openReported, type Reported, reserveStdout } from "../report/reporting.ts";
import { print } from "../report/streams.ts";
import { openFresh } from "../run/laters.ts";
import { Cache } from "../store/cache.ts";
import { newLockRequest } from "../store/lock.ts";
import { FlowError } from "../util/errors.ts";
import { mayFindMissedSite, showPlacesFrom } from "../util/places.ts";
import { addUrlSecret } from "../util/secrets.ts";
import { didYouMean } from "../util/suggest.ts";
import { settleArgs } from "./args.ts";
import type { Flags } from "./flags.ts";
import type { Invocation } from "./invocation.ts";

function readRunArguments(flags: Flags): Partial<RunArguments> {
  const [startDate, endDate] = (["start-date", "end-date"] as const).map((name) => {
    const text = flags[name];
    const isReal = text === undefined || (/^\d{4}-\d\d-\d\d$/.test(text) && new Date(text).toJSON()?.startsWith(text));
    if (!isReal) throw new FlowError(`--${name} must be a date of the calendar, as YYYY-MM-DD, not ${text}`);
    return text;
  });
  if ((startDate || endDate) && (startDate ?? yesterday()) > (endDate ?? yesterday())) {
    const show = (date?: string) => date ?? `${yesterday()} (yesterday, the default)`;
    throw new FlowError(`--start-date ${show(startDate)} is after --end-date ${show(endDate)}`);
  }
  return { fullLoad: flags["full-load"], startDate, endDate };
}

/** A command that acts waits for its turn before the buildfile is loaded, since that looks at the files. */
export function waitForTurn({ flags }: Invocation, onWait?: () => void): Promise<Disposable | undefined> {
  const tell = (message: string) => (onWait?.(), flags.silent || print(message, "stderr"));
  return Cache.reserve(dirname(findBuildfile(flags.file)), newLockRequest(tell));
}

export async function openProject(invocation: Invocation): Promise<Project> {
  const { command = "run", flags, parameters, startFolder } = invocation;
  const runArguments = readRunArguments(flags);
  const database = flags.db?.replace(/^sqlite:(?![/:])(.+)/s, (_, path) => `sqlite:${resolve(startFolder, path)}`);
  if (database) addUrlSecret(database);
  if (flags.json || !["run", "watch", "redo", "delete", "audit"].includes(command)) reserveStdout();
  showPlacesFrom(startFolder);
  program.args = invocation.args;
  const [file, choices] = [findBuildfile(flags.file), { profile: flags.profile, parameters, runArguments, database }];
  if (isNinjaFile(file)) return await (await import("./open_ninja.ts")).openNinja(invocation, file, choices);
  if (flags.file === undefined && dirname(file) !== startFolder && isFile(NINJA_FILE)) {
    print(warningLine(`flow uses ${file}. To build the ${NINJA_FILE} here, add -f ${NINJA_FILE}.`), "stderr");
  }
  return await loadProject(file, choices);
}

/** Refuses a key on the command line that nothing declares. */
export function checkParameters(project: Project, parameters: Invocation["parameters"], links: readonly Link[]): void {
  const { settings } = project;
  const layers = [settings, ...Object.values(settings.groups), ...Object.values(settings.profiles)];
  const declared = new Set([
    ...parametersOf(links).keys(),
    ...layers.flatMap((layer) => Object.keys(layer.parameters)),
  ]);
  for (const name of declared) {
    const shouted = PARAMETER_PREFIX + name.toUpperCase();
    if (!/^\w+$/.test(name) || declared.has(name.toUpperCase()) || !Deno.env.has(shouted)) continue;
    print(warningLine(`${shouted} is ignored: the variable for ${name} is ${PARAMETER_PREFIX}${name}`), "stderr");
  }
  if (Object.keys(parameters).every((name) => declared.has(name))) return;
  for (const name of everyParameterOf(project)) declared.add(name);
  const unknown = Object.keys(parameters).find((name) => !declared.has(name));
  if (unknown === undefined) return;
  const advice = `Declare it with param("${unknown}", …) or in flow.yaml. \`flow list\` shows the parameters.`;
  throw new FlowError(`no parameter is named ${unknown}${didYouMean(unknown, declared, advice)}`);
}

export function workFor(project: Project, invocation: Invocation): Work {
  const { command, flags: selectors, startFolder } = invocation;
  const { operands: names, parameters } = settleArgs(project, invocation);
  const stepsAlone = command === "delete" || command === "redo";
  const request = { names, selectors, startFolder, stepsAlone };
  const work = project.findWork?.(request) ?? findWork(project, request);
  if (!work.plan.laters?.length) return checkParameters(project, parameters, work.links), work;
  // A later() may yet declare a parameter.
  const reselect = () => {
    if (!work.plan.tasks.some(isStandIn)) checkParameters(project, parameters, work.links);
    return work.reselect!();
  };
  return { ...work, reselect };
}

/** Does something with the project's graphs. If an error lacks its place, they are built again to find it. */
export async function withPlaces<T>(project: Project, act: () => T): Promise<Awaited<T>> {
  try {
    return await act();
  } catch (error) {
    if (!(error instanceof FlowError) || !mayFindMissedSite()) throw error;
    project.forgetGraphs();
    return await act();
  }
}

export async function withWork<T>(
  invocation: Invocation,
  act: (work: Work, project: Project) => T,
): Promise<Awaited<T>> {
  const project = await openProject(invocation);
  return await withPlaces(project, () => act(workFor(project, invocation), project));
}

/** A session that only looks: it takes no lock and records nothing. `open` declares the steps of its `later()`s. */
export async function openToRead(
  { flags }: Invocation,
  { environment }: Project,
  { plan, selected, reselect }: Work,
  open = openFresh,
): Promise<Reported> {
  const settings = { plan, selected, reselect, environment, force: flags["always-make"] };
  using stack = new DisposableStack();
  const reported = stack.use(await openReported(settings, "read", { isDebug: flags.debug }));
  await open(reported.session);
  stack.move();
  return reported;
}

/** Writes a file that a flag names. */
export function writeFile({ startFolder }: Invocation, path: string, text: string): void {
  const full = resolve(startFolder, path);
  try {
    Deno.mkdirSync(resolve(full, ".."), { recursive: true });
    Deno.writeTextFileSync(full, text);
  } catch (error) {
    throw new FlowError(`${path} cannot be written: ${(error as Error).message.replace(/ \(os error.*/s, "")}`);
  }
}
