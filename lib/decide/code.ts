import { dirname, fromFileUrl, relative, toFileUrl } from "@std/path";
import { normalizeSource } from "../util/bytes.ts";
import { isOwnCode } from "../util/places.ts";
import type { Disk } from "../disk/disk.ts";
import type { Fact } from "../store/result.ts";
import { sha256 } from "../store/sha256.ts";
import { changedSince } from "../disk/stat.ts";

const SPECIFIER = /\b(?:from|import|(?:import|require)\s*\()\s*(?:\/\*[^]*?\*\/\s*|\/\/.*\s*)*(["'`])([^"'`\n]+)\1/g;
const COMPUTED_IMPORT = /\bcreateRequire\b|\b(?:import|require)\s*\((?!\s*(["'])[^"'\n]*\1\s*[,)])/;
const LOCK_FILES = ["package-lock.json", "pnpm-lock.yaml", "yarn.lock", "bun.lock", "deno.lock"];

export interface Code {
  readonly facts: readonly Fact[];
  /** The absolute path of each local module. */
  readonly modules: readonly string[];
  /** A module changed after it was loaded, so the facts may not describe the code that runs. */
  readonly isStale: boolean;
  /** Where some import is computed: the local modules that have been loaded since, as steps ran, and when. */
  lateModules?(): ReadonlyMap<string, number>;
}

function readText(path: string): string | undefined {
  try {
    return Deno.readTextFileSync(path);
  } catch {
    return undefined;
  }
}

let loaded: Promise<Map<string, number>> | undefined;

/**
 * When V8 loaded each local module, by URL, kept up to date. Asking costs some 50 ms, so it is done only for
 * imports that cannot be read off the source.
 */
async function followLoads(): Promise<Map<string, number>> {
  const session = new (await import("node:inspector")).Session();
  const urls = new Map<string, number>();
  session.connect();
  session.on("Debugger.scriptParsed", ({ params: { url } }) => {
    const isLocal = url.startsWith("file:") && !url.includes("/node_modules/") && !isOwnCode(url);
    if (isLocal && url !== Deno.mainModule) urls.set(url.replace(/[?#].*/, ""), Date.now());
  });
  await new Promise((resolve) => session.post("Debugger.enable", resolve));
  await new Promise((resolve) => session.post("Debugger.setSkipAllPauses", { skip: true }, resolve));
  return urls;
}

/**
 * Follows imports through the source text. A resolve hook would be exact, but loading node:module costs every run more
 * than all else, and a script has loaded its modules before flow could set one. Whatever looks like an import counts.
 */
class Scan {
  readonly sources = new Map<string, string>();
  readonly packages = new Map<string, string>();
  hasComputedImport = false;

  constructor(readonly disk: Disk) {}

  addModule(url: string): void {
    if (isOwnCode(url)) return;
    const path = fromFileUrl(url);
    const source = this.sources.has(path) ? undefined : readText(path);
    if (source === undefined) return;
    this.sources.set(path, normalizeSource(source));
    if (!/\.[cm]?[jt]sx?$/.test(path)) return;
    this.hasComputedImport ||= COMPUTED_IMPORT.test(source);
    for (const [, , specifier] of source.matchAll(SPECIFIER)) this.#addImport(specifier!, url);
  }

  #addImport(specifier: string, importer: string): void {
    if (/^(\.{0,2}\/|file:)/.test(specifier)) {
      const url = URL.parse(specifier, importer)?.href.replace(/[?#].*/, "");
      // CommonJS may leave the ending out.
      for (const ending of url?.startsWith("file:///") ? ["", ".js", ".json", "/index.js"] : []) {
        this.addModule(url + ending);
      }
    } else if (/^(npm|jsr|https?):/.test(specifier)) {
      this.packages.set(specifier, "");
      this.#addPackage(specifier.replace(/^npm:(@?[^@]+).*/, "$1"), dirname(fromFileUrl(importer)));
    } else if (!/^(node:|flow$|flow\/)/.test(specifier)) {
      if (!this.#addPackage(specifier, dirname(fromFileUrl(importer)))) this.#addMapped(specifier, importer);
    }
  }

  /** A name from the import map. */
  #addMapped(specifier: string, importer: string): void {
    let url;
    try {
      url = import.meta.resolve(specifier);
    } catch {
      // A `#name` from package.json, which only the runtime can place; or text that merely looks like an import.
      this.hasComputedImport ||= specifier.startsWith("#");
      return;
    }
    if (url !== specifier && !url.includes("/node_modules/")) this.#addImport(url, importer);
  }

  #addPackage(specifier: string, from: string): boolean {
    const name = /^(@[^/]+\/)?[^/]+/.exec(specifier)?.[0] ?? specifier;
    for (let folder = from;; folder = dirname(folder)) {
      const manifest = readText(`${folder}/node_modules/${name}/package.json`);
      if (manifest !== undefined) {
        this.#addInstalled(name, Deno.realPathSync(`${folder}/node_modules/${name}`), manifest);
        return true;
      }
      if (folder === dirname(folder)) return false;
    }
  }

  #addInstalled(name: string, folder: string, manifestText: string): void {
    const manifest = JSON.parse(normalizeSource(manifestText));
    const id = `${name}@${manifest.version}`;
    if (this.packages.has(id)) return;
    this.packages.set(id, "");
    const { dependencies, peerDependencies, optionalDependencies } = manifest;
    for (const other of Object.keys({ ...dependencies, ...peerDependencies, ...optionalDependencies })) {
      this.#addPackage(other, folder);
    }
    if (folder.includes("/node_modules/")) return;
    // A package of the same workspace is local code, whose version says nothing.
    const entries = JSON.stringify([manifest.exports, manifest.module, manifest.main, "index.js"]).match(
      /[^"]+(?=")/g,
    )!;
    for (const entry of entries) this.#addImport(`./${entry}`, toFileUrl(`${folder}/package.json`).href);
    this.hasComputedImport ||= !manifest.exports || entries.some((entry) => entry.includes("*"));
  }
}

/** The code that function steps may run: the local modules that `entries` load, and the packages. */
export async function describeCode(disk: Disk, entries: readonly string[], loadedAt: number): Promise<Code> {
  const scan = new Scan(disk);
  for (const url of entries) if (url.startsWith("file:")) scan.addModule(url);
  const urls = scan.hasComputedImport ? await (loaded ??= followLoads()) : undefined;
  for (const url of urls?.keys() ?? []) scan.addModule(url);
  // Only a lock file knows which version a range in a specifier stands for.
  if ([...scan.packages.keys()].some((name) => /^(npm|jsr):/.test(name))) {
    for (const name of LOCK_FILES) scan.addModule(toFileUrl(disk.absolute(name)).href);
  }

  const facts: Fact[] = [];
  for (const [path, source] of scan.sources) {
    facts.push(["code", relative(disk.root, path), await sha256(source)]);
  }
  for (const [name, version] of scan.packages) facts.push(["package", name, version]);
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
  return { facts: facts.sort((a, b) => a[1] < b[1] ? -1 : 1), modules, isStale, lateModules };
}
