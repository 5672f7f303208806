// Follows imports through the source text. Whatever looks like an import counts. A resolve hook would be exact, but
// loading node:module costs every run some 20 ms, and a script has loaded its modules before flow could set one.
import { dirname, fromFileUrl, toFileUrl } from "@std/path";
import { normalizeSource } from "../util/bytes.ts";
import { isOwnCode } from "../util/places.ts";
import { foldersUp, isFile, readText } from "./find_config.ts";
import { asUrl } from "./import_map.ts";
import { loading, REMOTE, splitPackage } from "./resolver.ts";

const SPECIFIER = /\b(?:from|import|(?:import|require)\s*\()\s*(?:\/\*[^]*?\*\/\s*|\/\/.*\s*)*(["'`])([^"'`\n]+)\1/g;
const COMPUTED_IMPORT = /\bcreateRequire\b|\b(?:import|require)\s*\((?!\s*(["'])[^"'\n]*\1\s*[,)])/;
const ASKS_FOR_URL = /\bimport\.meta\.resolve\b(?:\s*\(\s*(["'])([^"'\n]*)\1\s*,?\s*\))?/g;
const JSX_PRAGMA = /@jsxImportSource\s+([^\s*]+)/;
export const CODE_FILE = /\.[cm]?[jt]sx?$/;

export interface Import {
  readonly specifier: string;
  /** The path of the module that it stands in, and its place in that source. */
  readonly importer: string;
  readonly index: number;
  /** Where it leads, unless that is left to node_modules. */
  readonly url: string | undefined;
  /** It is the project's deno.json that sends it there. */
  readonly isMapped: boolean;
}

export class Scan {
  /** The text of each local module, by its path. */
  readonly sources = new Map<string, string>();
  readonly imports: Import[] = [];
  /** `name@version` of installed packages, and the specifiers of remote modules. */
  readonly packages = new Set<string>();
  /** The imports that are left to node_modules, and are installed there. */
  readonly installed: Import[] = [];
  hasComputedImport = false;
  /** What `import.meta.resolve` is asked, in which module. The specifier is undefined where it is computed. */
  readonly questions: { specifier: string | undefined; asker: string }[] = [];
  /** An installed package depends on flow, or has one within its reach. */
  seesFlow = false;
  /** The packages that those depend on, each with the folder to look from. */
  readonly #dependencies: [name: string, from: string][] = [];

  constructor(entries: Iterable<string>, readonly resolver = loading.resolver) {
    for (const url of entries) this.addModule(url);
  }

  addModule(url: string): void {
    if (!url.startsWith("file:///") || isOwnCode(url)) return;
    const path = fromFileUrl(url);
    const text = this.sources.has(path) ? undefined : readText(path);
    if (text === undefined) return;
    const source = normalizeSource(text);
    this.sources.set(path, source);
    if (!CODE_FILE.test(path)) return;
    this.hasComputedImport ||= COMPUTED_IMPORT.test(source);
    for (const match of source.matchAll(SPECIFIER)) this.#addImport(match[2]!, url, match.index + match[0].length);
    for (const match of source.matchAll(ASKS_FOR_URL)) this.questions.push({ specifier: match[2], asker: url });
    // JSX imports its runtime without saying so.
    const { jsx, jsxImportSource } = this.resolver?.optionsFor(path) ?? {};
    const runtime = path.endsWith("x") && (JSX_PRAGMA.exec(source)?.[1] ?? jsxImportSource);
    if (runtime) this.#addImport(`${runtime}/jsx-${jsx === "react-jsxdev" ? "dev-" : ""}runtime`, url, 0);
  }

  /** Adds what the packages depend on in turn, which takes longer. */
  addDependencies(): this {
    for (let next; (next = this.#dependencies.pop());) this.#addPackage(...next);
    return this;
  }

  #addImport(specifier: string, from: string, index: number): void {
    if (/^(node:|flow$|flow\/)/.test(specifier)) return;
    const importer = fromFileUrl(from);
    const spelled = asUrl(specifier, from);
    const url = this.resolver?.resolve(specifier, from) ?? spelled;
    const found = { specifier, importer, index, url, isMapped: url !== spelled };
    this.imports.push(found);
    if (url) this.#addTarget(url === spelled && REMOTE.test(url) ? specifier : url, dirname(importer));
    else if (this.#addPackage(specifier, dirname(importer))) this.installed.push(found);
    else this.#addUninstalled(specifier, dirname(importer));
  }

  #addTarget(url: string, from: string): void {
    // CommonJS may leave the ending out.
    for (const ending of ["", ".js", ".json", "/index.js"]) this.addModule(url.replace(/[?#].*/, "") + ending);
    // It may name a folder too, whose package.json says what is meant.
    if (/^file:\/\/\/.*\/[^.]*$/.test(url)) this.hasComputedImport ||= isFile(`${fromFileUrl(url)}/package.json`);
    if (!REMOTE.test(url)) return;
    this.packages.add(url);
    if (url.startsWith("npm:")) this.#addPackage(url, this.resolver?.registries.installed(url, from) ?? from);
  }

  /** A name from the import map that a script was started with, or a package that only Deno's own cache holds. */
  #addUninstalled(specifier: string, from: string): void {
    const dependency = this.resolver?.project.dependencies[splitPackage(specifier).name];
    if (typeof dependency === "string") return this.#addTarget(dependency, from);
    let url;
    try {
      url = import.meta.resolve(specifier);
    } catch {
      // A `#name` from package.json, which only the runtime can place; or text that merely looks like an import.
    }
    if (url && !url.includes("/node_modules/")) this.#addTarget(url, from);
    else this.hasComputedImport ||= specifier.startsWith("#");
  }

  #addPackage(specifier: string, from: string): boolean {
    const { name } = splitPackage(specifier);
    for (const folder of foldersUp(from)) {
      const manifest = readText(`${folder}/node_modules/${name}/package.json`);
      if (manifest === undefined) continue;
      this.#addInstalled(name, Deno.realPathSync(`${folder}/node_modules/${name}`), manifest);
      return true;
    }
    return false;
  }

  #addInstalled(name: string, folder: string, manifestText: string): void {
    let manifest;
    try {
      manifest = JSON.parse(normalizeSource(manifestText));
    } catch {
      return; // If it is really imported, the runtime says what is wrong with it.
    }
    const id = `${name}@${manifest.version}`;
    if (this.packages.has(id)) return;
    this.packages.add(id);
    const { dependencies, peerDependencies, optionalDependencies } = manifest;
    for (const other of Object.keys({ ...dependencies, ...peerDependencies, ...optionalDependencies })) {
      this.#dependencies.push([other, folder]);
    }
    const hoisted = `${folder.replace(/\/node_modules\/.*/, "")}/node_modules/flow/package.json`;
    this.seesFlow ||= "flow" in { ...dependencies, ...peerDependencies, ...optionalDependencies } || isFile(hoisted);
    if (folder.includes("/node_modules/")) return;
    // A package of the same workspace is local code, whose version says nothing.
    const entries = JSON.stringify([manifest.exports, manifest.module, manifest.main, "index.js"]).match(
      /[^"]+(?=")/g,
    )!;
    for (const entry of entries) this.#addTarget(new URL(`./${entry}`, toFileUrl(`${folder}/`)).href, folder);
    this.hasComputedImport ||= !manifest.exports || entries.some((entry) => entry.includes("*"));
  }

  lineOf({ importer, index }: Import): number {
    return this.sources.get(importer)!.slice(0, index).split("\n").length;
  }
}

/** The absolute paths of a module, such as a Worker's, and of the local modules that it imports. */
export function localModulesOf(url: string): string[] {
  return [...new Scan([url]).sources.keys()];
}
