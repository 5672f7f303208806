// The code that function steps may run, as facts for their keys.
import { dirname, fromFileUrl, relative, toFileUrl } from "@std/path";
import type { Disk } from "../disk/disk.ts";
import { changedSince } from "../disk/stat.ts";
import { hasConfigNear } from "../imports/find_config.ts";
import { asUrl } from "../imports/import_map.ts";
import { loading, REMOTE, type Resolver, resolverFor } from "../imports/resolver.ts";
import { CODE_FILE, Scan } from "../imports/scan.ts";
import { onCall } from "../process/observe/wrappers.ts";
import type { Fact } from "../store/result.ts";
import { sha256 } from "../store/sha256.ts";
import { isOwnCode } from "../util/places.ts";
import { LOCK_FILES } from "./reads/packages.ts";

export interface Code {
  readonly facts: readonly Fact[];
  /** The absolute path of each local module. */
  readonly modules: readonly string[];
  /** A module changed after it was loaded, so the facts may not describe the code that runs. */
  readonly isStale: boolean;
  /** Where some import is computed: the local modules that have been loaded since, as steps ran, and when. */
  lateModules?(): ReadonlyMap<string, number>;
  /** Waits until `lateModules` has all that was loaded so far. */
  catchUp?(): Promise<unknown>;
}

interface Loads {
  readonly urls: Map<string, number>;
  catchUp(): Promise<unknown>;
}

let loaded: Promise<Loads> | undefined;

/**
 * When V8 loaded each local module, by URL, kept up to date. Asking costs some 50 ms, so it is done only for
 * imports that cannot be read off the source.
 */
async function followLoads(): Promise<Loads> {
  const session = new (await import("node:inspector")).Session();
  const urls = new Map<string, number>();
  session.connect();
  const note = (url: string) => {
    const isLocal = url.startsWith("file:") && !url.includes("/node_modules/") && !isOwnCode(url);
    if (isLocal && url !== Deno.mainModule) urls.set(url.replace(/[?#].*/, ""), Date.now());
  };
  session.on("Debugger.scriptParsed", ({ params: { url } }) => note(url));
  // JSON that is required never comes to V8 as a script.
  const { cache, extensions } = process.getBuiltinModule("node:module").createRequire("/");
  for (const path of Object.keys(cache)) note(toFileUrl(path).href);
  onCall(extensions, ".json", ([, path]) => note(toFileUrl(path as string).href));
  await new Promise((resolve) => session.post("Debugger.enable", resolve));
  // V8's word of a script comes some time later, but before the answer to any later request.
  const catchUp = () => new Promise((resolve) => session.post("Debugger.setSkipAllPauses", { skip: true }, resolve));
  await catchUp();
  return { urls, catchUp };
}

/**
 * What a deno.json has decided for these modules. Its tasks, and mappings that they do not use, are no part of it.
 * Paths are given from the root, so that another checkout gets the same.
 */
function decisionsOf(scan: Scan, resolver: Resolver, root: string): string[] {
  const { imports, sources, questions, hasComputedImport } = scan;
  const { map, members, unstable, options, tsconfigs } = resolver.project;
  const decisions: unknown[][] = unstable.map((feature) => ["unstable", feature]);
  for (const { specifier, importer, url, isMapped } of imports) {
    if (isMapped) decisions.push([toFileUrl(importer), specifier, url]);
  }
  for (const { specifier, asker } of questions) {
    const url = specifier && !/^flow(\/|$)/.test(specifier) && resolver.resolve(specifier, asker);
    if (url && url !== asUrl(specifier, asker)) decisions.push([asker, specifier, url]);
  }
  for (const path of sources.keys().filter((path) => CODE_FILE.test(path))) {
    for (const option of Object.entries(resolver.optionsFor(path))) decisions.push([toFileUrl(path), ...option]);
  }
  if (hasComputedImport || questions.some(({ specifier }) => specifier === undefined)) {
    const portable = (key: string) => key.startsWith("/") ? toFileUrl(key) : key;
    for (const { folder, options, files, include, exclude } of tsconfigs) {
      const places = [[folder], files, include, exclude].map((paths) => paths?.map(portable));
      if (Object.keys(options).length > 0) decisions.push([...places, options]);
    }
    for (const table of [map.imports, map.scopes, members, options]) {
      for (const [key, value] of Object.entries(table)) {
        if (JSON.stringify(value ?? {}) !== "{}" && !/^flow(\/|$)/.test(key)) decisions.push([portable(key), value]);
      }
    }
  }
  const fromRoot = (url: string) => relative(root, fromFileUrl(url));
  return decisions.map((decision) => JSON.stringify(decision).replace(/file:\/\/\/[^"]*/g, fromRoot)).sort();
}

/** A script is started by Deno itself, most likely with the deno.json beside it. */
async function resolverOfScript(url: string | undefined): Promise<Resolver | undefined> {
  if (url !== Deno.mainModule || !url.startsWith("file:") || !hasConfigNear(dirname(fromFileUrl(url)))) return;
  const { project } = (await import("../imports/deno_project.ts")).readDenoProject(dirname(fromFileUrl(url)));
  return project && await resolverFor(project);
}

/** The code that function steps may run: the local modules that `entries` load, and the packages. */
export async function describeCode(disk: Disk, entries: readonly string[], loadedAt: number): Promise<Code> {
  const { resolver } = loading;
  resolver?.registries.forget();
  const scan = new Scan(entries).addDependencies();
  const guess = await resolverOfScript(entries[0]);
  for (const path of guess ? new Scan(entries, guess).sources.keys() : []) scan.addModule(toFileUrl(path).href);
  const { urls, catchUp }: Partial<Loads> = scan.hasComputedImport ? await (loaded ??= followLoads()) : {};
  for (const url of urls?.keys() ?? []) scan.addModule(url);
  scan.addDependencies();
  // Only a lock file knows which version a range in a specifier stands for.
  const hasRange = scan.packages.values().some((name) => /^(npm|jsr):/.test(name));
  if (hasRange) { for (const name of LOCK_FILES) scan.addModule(toFileUrl(disk.absolute(name)).href); }
  const lock = (resolver ?? guess)?.project.lock;
  if (lock && (hasRange || scan.hasComputedImport || scan.packages.values().some((name) => REMOTE.test(name)))) {
    scan.addModule(toFileUrl(lock).href);
  }

  const facts: Fact[] = [];
  for (const [path, source] of scan.sources) {
    // As text, two WebAssembly modules or pictures can read the same.
    const isBinary = source.includes("\uFFFD") && !CODE_FILE.test(path);
    facts.push(["code", relative(disk.root, path), await sha256(isBinary ? Deno.readFileSync(path) : source)]);
  }
  for (const name of scan.packages) {
    facts.push(["package", name, REMOTE.test(name) && resolver?.registries.locked(name) || ""]);
  }
  const decisions = resolver ? decisionsOf(scan, resolver, disk.root) : [];
  if (decisions.length > 0) {
    const name = `the settings of ${relative(disk.root, resolver!.project.config)}`;
    facts.push(["code", name, await sha256(decisions.join("\n"))]);
  }
  const modules = [...scan.sources.keys()];
  const isStale = modules.some((path) => changedSince(disk.statNow(path, true)!, loadedAt));
  const late = new Map<string, number>();
  const lateModules = urls && (() => {
    for (const [url, moment] of urls) {
      const known = scan.sources.size;
      // The scan adds what V8 does not tell of, such as JSON that a late module imports.
      scan.addModule(url);
      for (const path of scan.sources.size > known ? scan.sources.keys().drop(known) : []) late.set(path, moment);
    }
    return late;
  });
  return { facts: facts.sort((a, b) => a[1] < b[1] ? -1 : 1), modules, isStale, lateModules, catchUp };
}
