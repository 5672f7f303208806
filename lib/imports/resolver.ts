// Where a Deno project sends an import. Deno decides that as it loads; flow must know it too, for the keys of function
// steps, and a compiled binary has no one else to ask.
import { dirname, fromFileUrl } from "@std/path";
import type { DenoProject, Member } from "./deno_project.ts";
import { foldersUp, isFile } from "./find_config.ts";
import { applyMap, asUrl } from "./import_map.ts";
import type { Registries } from "./registries.ts";
import { appliesTo } from "./tsconfig.ts";

export const REMOTE = /^(npm|jsr|https?):/;
const SLOPPY_ENDINGS = ["ts", "tsx", "js", "jsx", "mts", "mjs"].flatMap((ending) => [`.${ending}`, `/index.${ending}`]);

/** Takes apart `jsr:@scope/name@range/subpath`, or a bare `name/subpath`. */
export function splitPackage(specifier: string): { name: string; range: string | undefined; subpath: string } {
  const [, name = "", range, rest = ""] = /^(?:\w+:\/?)?((?:@[^/]+\/)?[^/@]+)(?:@([^/]+))?(\/.+)?/.exec(specifier) ??
    [];
  return { name, range: range?.replace(/%[\dA-F]{2}/gi, decodeURIComponent), subpath: `.${rest}` };
}

function entryOf({ exports }: Member, subpath: string): string | undefined {
  if (Object.hasOwn(exports, subpath)) return exports[subpath];
  for (const pattern of Object.keys(exports).sort((a, b) => b.indexOf("*") - a.indexOf("*"))) {
    const [start, end] = pattern.split("*") as [string, string?];
    if (end === undefined || !subpath.startsWith(start) || !subpath.endsWith(end)) continue;
    return exports[pattern]!.replaceAll("*", () => subpath.slice(start.length, subpath.length - end.length));
  }
}

export class Resolver {
  constructor(readonly project: DenoProject, readonly registries: Registries) {}

  /**
   * The URL that an import leads to: a file wherever the module is on disk, vendored ones included. Undefined for a
   * name that is left to node_modules.
   */
  resolve(specifier: string, importer: string): string | undefined {
    const base = this.registries.originOf(importer) ?? importer;
    const url = applyMap(this.project.map, specifier, base) ?? asUrl(specifier, base);
    if (url?.startsWith("file:///")) return this.#withEnding(url);
    return this.#inWorkspace(url ?? specifier) ?? (url && (this.registries.vendored(url) ?? url));
  }

  #inWorkspace(specifier: string): string | undefined {
    const registry = /^\w+(?=:)/.exec(specifier)?.[0];
    const { name, range, subpath } = splitPackage(specifier);
    const member = Object.hasOwn(this.project.members, name) ? this.project.members[name] : undefined;
    if (!member || (registry && registry !== member.registry)) return undefined;
    if (range && member.version && !this.registries.satisfies(member.version, range)) return undefined;
    return entryOf(member, subpath);
  }

  #withEnding(url: string): string {
    if (!this.project.unstable.includes("sloppy-imports") || isFile(fromFileUrl(url))) return url;
    const guesses = [url.replace(/js(x?)$/, "ts$1"), ...SLOPPY_ENDINGS.map((ending) => url.replace(/\/?$/, ending))];
    return guesses.find((guess) => isFile(fromFileUrl(guess))) ?? url;
  }

  /** The `compilerOptions` that change the code of this module. */
  optionsFor(path: string): Record<string, unknown> {
    const { options, tsconfigs } = this.project;
    const folder = foldersUp(dirname(path)).find((folder) => folder in options);
    const own = folder ? options[folder] : Object.values(options)[0];
    const entries = Object.entries(own ?? tsconfigs.find((tsconfig) => appliesTo(tsconfig, path))?.options ?? {});
    return Object.fromEntries(entries.filter(([name]) => path.endsWith("x") || !name.startsWith("jsx")).sort());
  }
}

/** The Deno project that this process loads modules from, if there is one. */
export const loading: { resolver?: Resolver } = {};

export async function resolverFor(project: DenoProject, lockCopy?: string): Promise<Resolver> {
  const { Registries } = await import("./registries.ts");
  return new Resolver(project, new Registries(project, lockCopy));
}
