// Finds the folders whose deno.json and package.json count for a module, by the rules of `deno run`.
import { dirname, resolve } from "@std/path";
import { ConfigFile, isObject } from "./config_file.ts";
import { CONFIG_NAMES, foldersUp } from "./find_config.ts";

export interface ConfigFolder {
  readonly path: string;
  readonly deno: ConfigFile | undefined;
  readonly npm: ConfigFile | undefined;
}

export interface Workspace {
  readonly top: ConfigFolder;
  /** The one that the module is in. */
  readonly own: ConfigFolder;
  readonly members: readonly ConfigFolder[];
}

/** Reads files, and remembers what it has asked for. */
export class WorkspaceReader {
  /** Each file that was looked for, and each folder that was listed. */
  readonly lookedAt = new Set<string>();
  readonly #files = new Map<string, ConfigFile | undefined>();

  file(path: string): ConfigFile | undefined {
    this.lookedAt.add(path);
    if (!this.#files.has(path)) this.#files.set(path, ConfigFile.read(path));
    return this.#files.get(path);
  }

  get files(): ConfigFile[] {
    return [...this.#files.values()].filter((file) => file !== undefined);
  }

  folder(path: string): ConfigFolder | undefined {
    const deno = this.file(resolve(path, CONFIG_NAMES[0]!)) ?? this.file(resolve(path, CONFIG_NAMES[1]!));
    const npm = this.file(resolve(path, "package.json"));
    return deno || npm ? { path, deno, npm } : undefined;
  }

  nearest(path: string): ConfigFolder | undefined {
    return foldersUp(path).values().map((above) => this.folder(above)).find(Boolean);
  }

  /** The nearest folder with settings counts, and the nearest workspace too if that folder is a member. */
  workspace(path: string): Workspace | undefined {
    const own = this.nearest(path);
    for (let top = own; own && top; top = top.path === "/" ? undefined : this.nearest(dirname(top.path))) {
      const members = this.#membersOf(top);
      if (!members) continue;
      if (top === own || members.some(({ path }) => path === own.path)) return { top, own, members };
      break;
    }
    return own && { top: own, own, members: [] };
  }

  #membersOf({ path, deno, npm }: ConfigFolder): ConfigFolder[] | undefined {
    const listed = (file: ConfigFile | undefined, key: string, inner: string) => {
      const value = file?.json[key];
      return value == null ? undefined : isObject(value) ? file!.strings(inner, value) : file!.strings(key);
    };
    const lists = [listed(deno, "workspace", "members"), listed(npm, "workspaces", "packages")];
    return lists.some(Boolean) ? this.matching(path, lists.flatMap((list) => list ?? [])) : undefined;
  }

  /** The folders with settings that patterns such as `packages/*` and `!packages/old` name. */
  matching(base: string, patterns: readonly string[]): ConfigFolder[] {
    const paths = new Set<string>();
    for (const pattern of patterns) {
      const found = this.#expand("/", resolve(base, pattern.replace(/^!/, "")).split("/").filter(Boolean));
      for (const path of found) pattern.startsWith("!") ? paths.delete(path) : paths.add(path);
    }
    paths.delete(base);
    return [...paths].sort().flatMap((path) => this.folder(path) ?? []);
  }

  #expand(folder: string, [part, ...rest]: readonly string[]): string[] {
    if (part === undefined) return [folder];
    if (!/[*?]/.test(part)) return this.#expand(resolve(folder, part), rest);
    const pattern = new RegExp(`^${part.replace(/\W/g, (sign) => ({ "*": ".*", "?": "." })[sign] ?? `\\${sign}`)}$`);
    const inner = this.#foldersIn(folder).filter((name) => pattern.test(name)).map((name) => resolve(folder, name));
    if (part !== "**") return inner.flatMap((path) => this.#expand(path, rest));
    return [...this.#expand(folder, rest), ...inner.flatMap((path) => this.#expand(path, [part, ...rest]))];
  }

  #foldersIn(folder: string): string[] {
    this.lookedAt.add(folder);
    try {
      return Array.from(Deno.readDirSync(folder))
        .filter(({ name, isDirectory }) => isDirectory && !name.startsWith(".") && name !== "node_modules")
        .map(({ name }) => name);
    } catch {
      return [];
    }
  }
}
