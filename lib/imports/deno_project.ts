// What a project's deno.json says about imports, as plain data.
import { dirname, fromFileUrl, resolve, toFileUrl } from "@std/path";
import { FlowError } from "../util/errors.ts";
import { type ConfigFile, isObject, type Json } from "./config_file.ts";
import { configCandidates, isFile } from "./find_config.ts";
import { asUrl, type ImportMap, type Mappings } from "./import_map.ts";
import { readTsConfigs, type TsConfig } from "./tsconfig.ts";
import { type ConfigFolder, type Workspace, WorkspaceReader } from "./workspace.ts";

/** A package of the workspace, which is imported by its name. */
export interface Member {
  readonly registry: "jsr" | "npm";
  readonly version: string | undefined;
  /** The URL of each entry, by its subpath: ".", "./util" or "./util/*". */
  readonly exports: Mappings;
}

export interface DenoProject {
  /** The deno.json that Deno is given. */
  readonly config: string;
  /** Why the settings cannot be used. Only the lock file then counts. */
  readonly problem?: string;
  /** Deno accepted the settings, and the problem is that the buildfile did not load with them. */
  readonly wasTried?: boolean;
  /** All that decides imports, whether it is there or not. */
  readonly lookedAt: readonly string[];
  readonly map: ImportMap;
  readonly members: Record<string, Member>;
  /** What the package.json files depend on: `npm:name@range`, by the name that is imported. */
  readonly dependencies: Mappings;
  /** The `compilerOptions` that change the code, by the folder that they hold for. Null leaves it to `tsconfigs`. */
  readonly options: Record<string, Json | null>;
  readonly tsconfigs: readonly TsConfig[];
  /** Those that `config` itself sets. */
  readonly ownOptions: Json;
  readonly unstable: readonly string[];
  /** Deno finds any package in node_modules, and not only those that the project names. */
  readonly findsAnyPackage: boolean;
  /** Where the lock file is or would be. */
  readonly lock: string | undefined;
  readonly vendor: string | undefined;
}

const CHANGES_CODE = /^(jsx(?!ImportSourceTypes)|experimentalDecorators|emitDecoratorMetadata|verbatimModuleSyntax)/;

function folderUrl(path: string): string {
  return toFileUrl(path).href.replace(/\/?$/, "/");
}

/** Gathers the import maps of a workspace into one. */
class MapMerger {
  readonly map: ImportMap = { imports: {}, scopes: {} };

  constructor(readonly reader: WorkspaceReader, readonly top: ConfigFolder) {}

  /** Gives the local paths that the folder's map leads to. */
  add({ path, deno }: ConfigFolder): string[] {
    const file = deno && this.#mapFileOf(deno);
    if (!file) return [];
    const read = (key: string, within?: Json) => this.#mappings(file, file.object(key, within), file === deno);
    const imports = read("imports");
    if (path === this.top.path) {
      Object.assign(this.map.imports, imports);
      const scopes = file.object("scopes");
      for (const scope of Object.keys(scopes)) this.map.scopes[new URL(scope, file.url).href] = read(scope, scopes);
    } else this.map.scopes[folderUrl(path)] = { ...this.map.scopes[folderUrl(path)], ...imports };
    return Object.values(imports).filter((url) => url.startsWith("file:///")).map((url) => resolve(fromFileUrl(url)));
  }

  #mapFileOf(deno: ConfigFile): ConfigFile {
    const { imports, scopes, importMap } = deno.json;
    if (imports || scopes || typeof importMap !== "string") return deno;
    const url = new URL(importMap, deno.url);
    const file = url.protocol === "file:" ? this.reader.file(fromFileUrl(url)) : undefined;
    if (!file) throw deno.fault("importMap", `there is no file ${importMap}`);
    return file;
  }

  /** In a deno.json, as opposed to a map of its own, a package brings its subpaths along. */
  #mappings(file: ConfigFile, entries: Json, hasShorthands: boolean): Mappings {
    const mappings: Mappings = {};
    for (const [key, value] of Object.entries(entries)) {
      // Deno passes over an entry that is no address.
      const target = typeof value === "string" ? asUrl(this.#fromCatalog(key, value), file.url) : undefined;
      if (target === undefined) continue;
      mappings[asUrl(key, file.url) ?? key] = target;
      if (hasShorthands && /^(jsr|npm):/.test(target) && !key.endsWith("/") && !(`${key}/` in entries)) {
        mappings[`${key}/`] = `${target.replace(/:\/?/, ":/").replace(/\/$/, "")}/`;
      }
    }
    return mappings;
  }

  #fromCatalog(key: string, value: string): string {
    if (!value.startsWith("catalog:")) return value;
    const [catalog, name] = [value.slice("catalog:".length) || "default", key.replace(/\/$/, "")];
    const range = [this.top.deno, this.top.npm].flatMap((file) =>
      file ? [file.object(catalog, file.object("catalogs")), catalog === "default" ? file.object("catalog") : {}] : []
    ).map((ranges) => ranges[name]).find(Boolean);
    return key === name ? `npm:${name}@${range}` : `npm:/${name}@${range}/`;
  }
}

/** The file that a value of `exports` leads to, through any conditions. */
function exportedFile(value: unknown): string | undefined {
  if (typeof value === "string") return value;
  const choices = Array.isArray(value) ? value : Object.entries(isObject(value) ? value : {})
    .flatMap(([condition, inner]) => /^(deno|node|import|module-sync|default)$/.test(condition) ? [inner] : []);
  return choices.map(exportedFile).find(Boolean);
}

function memberOf(file: ConfigFile | undefined, registry: Member["registry"]): [string, Member][] {
  const { name, version, main = "index.js", exports = registry === "npm" && { ".": main, "./*": "*" } } = file?.json ??
    {};
  if (!file || typeof name !== "string" || !exports) return [];
  const table = isObject(exports) && Object.keys(exports)[0]?.startsWith(".") ? exports : { ".": exports };
  const entries = Object.entries(table).flatMap(([subpath, value]) => {
    const path = exportedFile(value);
    return path ? [[subpath, new URL(path, file.url).href]] : [];
  });
  return [[name, { registry, version: version as string | undefined, exports: Object.fromEntries(entries) }]];
}

function dependenciesOf({ npm }: ConfigFolder): [string, string][] {
  return Object.entries({ ...npm?.object("devDependencies"), ...npm?.object("dependencies") })
    .map(([name, range]) => [name, /^(npm|jsr):/.test(`${range}`) ? `${range}` : `npm:${name}@${range}`]);
}

function changingCode(options: Json): Json {
  return Object.fromEntries(Object.entries(options).filter(([name]) => CHANGES_CODE.test(name)));
}

/** The later folder has the last word. Null if none has compilerOptions. */
function optionsOf(...folders: ConfigFolder[]): Json | null {
  const given = folders.flatMap(({ deno }) => deno?.json.compilerOptions ? [deno.object("compilerOptions")] : []);
  return given.length > 0 ? changingCode(Object.assign({}, ...given)) : null;
}

function lockOf({ path, deno }: ConfigFolder): string | undefined {
  const setting = deno?.json.lock;
  const name = isObject(setting) ? setting.path : setting;
  return name === false ? undefined : resolve(path, typeof name === "string" ? name : "deno.lock");
}

function describe(reader: WorkspaceReader, { top, own, members }: Workspace): DenoProject | undefined {
  const config = own.deno ?? top.deno;
  if (!config) return undefined;
  const links = reader.matching(top.path, ["links", "patch"].flatMap((key) => top.deno?.strings(key) ?? []));
  const folders = new Map([top, ...members, ...links].map((folder) => [folder.path, folder]));
  const merger = new MapMerger(reader, top);
  // A project that a map leads into brings its own map along.
  for (const folder of folders.values()) {
    for (const path of merger.add(folder)) {
      const other = reader.nearest(isFile(path) ? dirname(path) : path);
      if (other?.deno && !folders.has(other.path)) folders.set(other.path, other);
    }
  }
  const lock = lockOf(top);
  const all = [...folders.values()];
  const tsconfigs = optionsOf(top) ? [] : readTsConfigs(reader, [top, ...members].map(({ path }) => path));
  const { nodeModulesDir = top.npm && !top.deno?.json.vendor ? "manual" : "auto" } = top.deno?.json ?? {};
  return {
    config: config.path,
    lookedAt: [...reader.lookedAt, ...lock ? [lock] : []],
    map: merger.map,
    members: Object.fromEntries(all.flatMap(({ deno, npm }) => [...memberOf(npm, "npm"), ...memberOf(deno, "jsr")])),
    dependencies: Object.fromEntries([top, own].flatMap(dependenciesOf)),
    options: Object.fromEntries(all.map((folder) => [folder.path, optionsOf(top, folder)])),
    tsconfigs: tsconfigs.map((tsconfig) => ({ ...tsconfig, options: changingCode(tsconfig.options) })),
    ownOptions: optionsOf(own.deno ? own : top) ?? {},
    findsAnyPackage: nodeModulesDir === "manual",
    unstable: top.deno?.strings("unstable") ?? [],
    lock,
    vendor: top.deno?.json.vendor === true ? resolve(top.path, "vendor") : undefined,
  };
}

/** What is left of a project whose settings cannot be used. */
export function withProblem(project: Pick<DenoProject, "config" | "lookedAt" | "lock">, problem: string): DenoProject {
  const nothing = { members: {}, dependencies: {}, options: {}, ownOptions: {}, unstable: [], vendor: undefined };
  return { ...project, ...nothing, tsconfigs: [], findsAnyPackage: true, map: { imports: {}, scopes: {} }, problem };
}

/** The project that `deno run` would find for a module in this folder, and the files that it was read from. */
export function readDenoProject(folder: string): { project: DenoProject | undefined; files: readonly ConfigFile[] } {
  const reader = new WorkspaceReader();
  try {
    const workspace = reader.workspace(folder);
    return { project: workspace && describe(reader, workspace), files: reader.files };
  } catch (error) {
    if (!(error instanceof FlowError)) throw error;
    const candidates = configCandidates(folder);
    const config = candidates.find(isFile)!;
    const lock = candidates.filter(isFile).map((path) => resolve(path, "../deno.lock")).find(isFile);
    const lookedAt = [...reader.lookedAt, ...lock ? [lock] : []];
    return { project: withProblem({ config, lookedAt, lock }, error.message), files: reader.files };
  }
}
