// The tsconfig.json files of a Deno project. Deno compiles a module by them where its deno.json has no compilerOptions.
import { dirname, resolve } from "@std/path";
import { FlowError } from "../util/errors.ts";
import { covers } from "../util/glob.ts";
import type { ConfigFile, Json } from "./config_file.ts";
import { foldersUp } from "./find_config.ts";
import type { WorkspaceReader } from "./workspace.ts";

/** With what it inherits. The paths and patterns are absolute. */
export interface TsConfig {
  readonly folder: string;
  readonly options: Json;
  readonly files?: readonly string[];
  readonly include?: readonly string[];
  readonly exclude?: readonly string[];
}

export function appliesTo({ folder, files, include = files ? [] : [folder], exclude = [] }: TsConfig, path: string) {
  const matches = (pattern: string) => covers(pattern, path);
  return files?.includes(path) || (!exclude.some(matches) && include.some(matches));
}

function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [value];
}

/** Deno passes over a file that it cannot read. */
function readLeniently(reader: WorkspaceReader, path: string): ConfigFile | undefined {
  try {
    return reader.file(path);
  } catch (error) {
    if (!(error instanceof FlowError)) throw error;
  }
}

function baseOf(reader: WorkspaceReader, { path }: ConfigFile, name: string): ConfigFile | undefined {
  const places = /^\.{0,2}\//.test(name)
    ? [resolve(dirname(path), name)]
    : foldersUp(dirname(path)).map((folder) => resolve(folder, "node_modules", name));
  const found = places.values().map((place) => readLeniently(reader, place)).find(Boolean);
  if (found) return found;
  try {
    // Slower, but it knows the `exports` of a package.
    return readLeniently(reader, process.getBuiltinModule("node:module").createRequire(path).resolve(name));
  } catch {
    return undefined;
  }
}

function withBases(reader: WorkspaceReader, file: ConfigFile, heirs: readonly ConfigFile[] = []): TsConfig {
  const folder = dirname(file.path);
  const bases = listOf(file.json.extends).flatMap((name) => {
    const base = typeof name === "string" && baseOf(reader, file, name);
    return base && !heirs.includes(base) ? [withBases(reader, base, [...heirs, file])] : [];
  });
  const lists = ["files", "include", "exclude"].flatMap((key) => {
    const list = file.json[key];
    return Array.isArray(list) ? [[key, list.map((path) => resolve(folder, String(path)))]] : [];
  });
  const options = Object.assign({}, ...bases.map((base) => base.options), file.json.compilerOptions);
  return Object.assign({}, ...bases, Object.fromEntries(lists), { folder, options });
}

/** Those of the folders, and those that they refer to. The first that covers a module counts for it. */
export function readTsConfigs(reader: WorkspaceReader, folders: readonly string[]): TsConfig[] {
  const seen = new Set<ConfigFile>();
  const visit = (file: ConfigFile | undefined): TsConfig[] => {
    if (!file || seen.has(file)) return [];
    seen.add(file);
    const referred = listOf(file.json.references).flatMap((reference) => {
      const name = (reference as Json | undefined)?.path;
      if (typeof name !== "string") return [];
      const path = resolve(dirname(file.path), name);
      return visit(readLeniently(reader, path) ?? readLeniently(reader, `${path}/tsconfig.json`));
    });
    return [...referred, withBases(reader, file)];
  };
  return folders.map((folder) => resolve(folder, "tsconfig.json")).sort()
    .flatMap((path) => visit(readLeniently(reader, path)));
}
