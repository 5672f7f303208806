// Imports the buildfile and the modules of its groups, as `deno run` would import a script beside it.
import { recordNodeToo } from "../process/observe/hooks.ts";
import { load } from "../process/observe/loading.ts";
import { fromFileUrl, toFileUrl } from "@std/path";
import type { DenoProject } from "../imports/deno_project.ts";
import { hasConfigNear } from "../imports/find_config.ts";
import { loading, resolverFor, splitPackage } from "../imports/resolver.ts";
import { CODE_FILE, Scan } from "../imports/scan.ts";
import { warningLine } from "../report/errors.ts";
import { print } from "../report/streams.ts";
import { FlowError } from "../util/errors.ts";
import { displayPath } from "../util/places.ts";
import { launch, launchAgain } from "./launch.ts";
import { asBuildfileError } from "./load_errors.ts";
import { selfCommand } from "./self.ts";

/** A module that differs from the lock file must not be got in another way. */
const AGAINST_THE_LOCK = /Integrity check failed|lockfile is out of date|Tarball checksum did not match/;

const LACKS_FLOW = /find (package|module) ['"]flow(\/sql)?['"]/;

/** Makes the deno.json of this folder count. That may start flow again, so call it before anything else is done. */
export async function enterDenoProject(root: string): Promise<void> {
  const { settings } = launch.findings;
  const project = settings
    ? JSON.parse(Deno.readTextFileSync(`${settings}/project.json`))
    : hasConfigNear(root) && (await import("./restart.ts")).restartIn(root);
  if (project) loading.resolver = await resolverFor(project, settings && project.lock && `${settings}/deno.lock`);
}

/** The runtime would put U+FFFD for what it cannot read, and carry on. */
function refuseGarbled({ sources }: Scan): void {
  for (const [path, source] of sources) {
    if (!(CODE_FILE.test(path) || path.endsWith(".json")) || !/\uFFFD|^.?\0/s.test(source)) continue;
    const bytes = Deno.readFileSync(path);
    let [line, start] = [1, 0];
    for (; start < bytes.length; line++) {
      const end = bytes.indexOf(10, start) + 1 || bytes.length;
      if (!isUtf8(bytes.subarray(start, end)) || bytes.subarray(0, 2).includes(0)) {
        const name = displayPath(toFileUrl(path).href);
        throw new FlowError(`${name} is not UTF-8\n  ${name}:${line}\nSave it as UTF-8.`);
      }
      start = end;
    }
  }
}

function isUtf8(bytes: Uint8Array): boolean {
  try {
    new TextDecoder("utf-8", { fatal: true }).decode(bytes);
    return true;
  } catch {
    return false;
  }
}

/** A hook costs some 30 ms, so it is set beforehand only where a package could get a flow of its own without it. */
function mayMeetAnotherFlow(scan: Scan): boolean {
  if (scan.hasComputedImport || scan.packages.values().some((name) => name.startsWith("npm:"))) return true;
  return scan.addDependencies().seesFlow;
}

/** Follows those of Node's modules that the code may come to use. */
function recordNode({ packages, hasComputedImport, sources }: Scan): void {
  const isNamed = (name: string) =>
    sources.values().some((text) => new RegExp(`["'\`](?:node:)?${name}["'\`/]`).test(text));
  if (packages.size > 0 || hasComputedImport || isNamed("fs")) recordNodeToo("fs");
  const mayUseNpm = hasComputedImport || packages.values().some((name) => !/^(?:jsr|https?):/.test(name));
  if (mayUseNpm || isNamed("child_process")) recordNodeToo("child_process");
  if (isNamed("node:sqlite")) recordNodeToo("sqlite");
}

async function prepare(scan: Scan): Promise<void> {
  refuseGarbled(scan);
  const { standalone } = Deno.build;
  if (standalone) (await import("./binary.ts")).handOverIfNeeded(scan);
  const resolver = standalone ? scan.resolver : undefined;
  if (resolver || launch.findings.needsHook || mayMeetAnotherFlow(scan)) {
    await (await import("./hooks.ts")).hookImports(resolver);
  }
}

/** It may be the deno.json that keeps the buildfile from loading. What was tried still decides, if it is mended. */
async function tryWithout(project: DenoProject, fault: FlowError, { imports }: Scan): Promise<void> {
  const wanted = imports.flatMap(({ url }) => url?.startsWith("file:///") ? [fromFileUrl(url)] : []);
  const tried = { ...project, lookedAt: [...project.lookedAt, ...wanted], wasTried: true };
  (await import("./restart.ts")).restartWithout(tried, fault.message);
}

/**
 * A package that a step imports only as it runs, and that the deno.json would hide. Where nothing else needs that file,
 * the buildfile does better without it.
 */
function hiddenPackage(project: DenoProject, scan: Scan): FlowError | undefined {
  if (project.findsAnyPackage || Deno.build.standalone) return undefined;
  const hidden = scan.installed.find(({ specifier }) => !(splitPackage(specifier).name in project.dependencies));
  const isNeeded = () =>
    scan.hasComputedImport || scan.questions.length > 0 || project.unstable.length > 0 ||
    scan.imports.some(({ isMapped }) => isMapped) ||
    scan.sources.keys().some((path) => Object.keys(scan.resolver!.optionsFor(path)).length > 0);
  if (!hidden || isNeeded()) return undefined;
  const place = `${displayPath(toFileUrl(hidden.importer).href)}:${scan.lineOf(hidden)}`;
  return new FlowError(`"${hidden.specifier}" is in node_modules, but the project does not name it\n  ${place}`);
}

export async function importModules(urls: readonly string[]): Promise<Record<string, unknown>[]> {
  const scan = new Scan(urls);
  const project = scan.resolver?.project;
  await prepare(scan);
  load.sources = scan.sources;
  recordNode(scan);
  const modules: Record<string, unknown>[] = [];
  try {
    using _ = load.record(load.ofModules);
    for (const url of urls) modules.push(await import(url));
  } catch (error) {
    if (LACKS_FLOW.test(String(error)) && !launch.findings.needsHook) launchAgain(selfCommand(), { needsHook: true });
    const fault = await asBuildfileError(error, scan);
    if (fault === error || !project || AGAINST_THE_LOCK.test(String(error))) throw fault;
    if (project.wasTried) throw new FlowError(project.problem);
    if (!project.problem) await tryWithout(project, fault as FlowError, scan);
    throw fault;
  } finally {
    if (project?.problem && (!project.wasTried || modules.length === urls.length)) {
      const config = displayPath(toFileUrl(project.config).href);
      print(warningLine(`${project.problem}\nflow goes on without ${config}.`), "stderr");
    }
  }
  const hidden = project && hiddenPackage(project, scan);
  if (hidden) await tryWithout(project, hidden, scan);
  return modules;
}
