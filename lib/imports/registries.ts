// What the disk holds of `jsr:`, `npm:` and `https:` modules: their locked versions, vendor/ and node_modules.
import { dirname, extname, toFileUrl } from "@std/path";
import { compare, satisfies, tryParse, tryParseRange } from "@std/semver";
import type { DenoProject } from "./deno_project.ts";
import { foldersUp, readText } from "./find_config.ts";
import { splitPackage } from "./resolver.ts";

interface Lock {
  specifiers?: Record<string, string>;
  redirects?: Record<string, string>;
  remote?: Record<string, string>;
}

interface VendorManifest {
  modules?: Record<string, { headers?: Record<string, string> }>;
}

const ENDING = /\.(m?[jt]s|[jt]sx|json|wasm)$/i;

function readJson<T>(path: string | undefined): Partial<T> {
  try {
    return JSON.parse(readText(path!)!) ?? {};
  } catch {
    return {};
  }
}

export class Registries {
  readonly #origins = new Map<string, string>();
  #lock?: Lock;
  #manifest?: VendorManifest;

  /** `lockCopy` is where Deno adds what the project's own lock file lacks. */
  constructor(readonly project: DenoProject, readonly lockCopy: string | undefined) {}

  /** Reads the lock file again at the next need, since loading modules adds to it. */
  forget(): void {
    this.#lock = this.#manifest = undefined;
  }

  get lock(): Lock {
    return this.#lock ??= readJson<Lock>(this.lockCopy ?? this.project.lock);
  }

  satisfies(version: string, range: string): boolean {
    const [parsed, allowed] = [tryParse(version), tryParseRange(range)];
    return !parsed || !allowed || satisfies(parsed, allowed);
  }

  #newest(versions: readonly string[], range: string): string | undefined {
    return versions.filter((version) => tryParse(version) && this.satisfies(version, range))
      .sort((a, b) => compare(tryParse(b)!, tryParse(a)!))[0];
  }

  /** The version of a package, or the checksum of a URL, that the lock file holds. */
  locked(specifier: string): string | undefined {
    const { specifiers = {}, redirects, remote } = this.lock;
    if (specifier.startsWith("http")) return remote?.[redirects?.[specifier] ?? specifier];
    const { name, range = "*" } = splitPackage(specifier);
    const prefix = `${specifier.slice(0, 4)}${name}@`;
    // After the version come those of its peers. Deno may have spelled the range in another way.
    const versionAt = (key: string) => specifiers[key]?.split("_")[0];
    const others = Object.keys(specifiers).filter((key) => key.startsWith(prefix)).map((key) => versionAt(key)!);
    return versionAt(prefix + range) ?? this.#newest(others, range);
  }

  /** The folder from which `npm:name@range` is found by its bare name, at the locked version. */
  installed(specifier: string, from: string): string | undefined {
    const { name, range = "*" } = splitPackage(specifier);
    const locked = this.locked(specifier);
    const inStore = `/node_modules/.deno/${name.replace("/", "+")}@${locked}`;
    return [...foldersUp(from), ...foldersUp(dirname(this.project.config))]
      .flatMap((folder) => [folder, folder + inStore]).find((folder) => {
        const { version } = readJson<{ version: string }>(`${folder}/node_modules/${name}/package.json`);
        return version && (locked ? version === locked : this.satisfies(version, range));
      });
  }

  /** The URL that a vendored file was fetched from, against which its own imports are resolved. */
  originOf(file: string): string | undefined {
    return this.#origins.get(file);
  }

  /** The copy of a `jsr:` or `https:` module in vendor/. */
  vendored(specifier: string): string | undefined {
    if (!this.project.vendor) return undefined;
    if (specifier.startsWith("jsr:")) return this.#vendoredPackage(specifier);
    if (!/^https?:/.test(specifier)) return undefined;
    let url = specifier;
    for (let hops = 0, next; hops < 10 && (next = this.lock.redirects?.[url] ?? this.#headers(url).location); hops++) {
      url = new URL(next, url).href;
    }
    const path = this.#vendorPath(url);
    if (readText(path) === undefined) return undefined;
    this.#origins.set(toFileUrl(path).href, url);
    return toFileUrl(path).href;
  }

  #vendoredPackage(specifier: string): string | undefined {
    const { name, range = "*", subpath } = splitPackage(specifier);
    const home = `${(Deno.env.get("JSR_URL") ?? "https://jsr.io").replace(/\/$/, "")}/${name}`;
    const read = (file: string) =>
      readJson<Record<string, Record<string, string>>>(this.#vendorPath(`${home}/${file}`));
    const version = this.locked(specifier) ??
      this.#newest(Object.keys(read("meta.json").versions ?? {}).filter((v) => read(`${v}_meta.json`).exports), range);
    const entry = read(`${version}_meta.json`).exports?.[subpath];
    return entry && this.vendored(new URL(entry, `${home}/${version}/`).href);
  }

  #headers(url: string): Record<string, string> {
    this.#manifest ??= readJson<VendorManifest>(`${this.project.vendor}/manifest.json`);
    return this.#manifest.modules?.[url]?.headers ?? {};
  }

  /** Deno's layout: the parts of the URL, where one that some file system could not hold is shortened and hashed. */
  #vendorPath(url: string): string {
    const { protocol, host, pathname, search } = new URL(url);
    const type = this.#headers(url)["content-type"] ?? "";
    const byType = type.includes("typescript") ? ".ts" : type.includes("json") ? ".json" : type && ".js";
    const ending = byType || (ENDING.test(pathname) ? extname(pathname) : ".js");
    const parts = [(protocol === "http:" ? "http_" : "") + host.replace(":", "_"), ...pathname.slice(1).split("/")];
    const names = [
      ...parts.slice(0, -1).map((part) => this.#name(part, "")),
      this.#name(parts.at(-1) + search, ending),
    ];
    return `${this.project.vendor}/${names.join("/")}`;
  }

  #name(part: string, ending: string): string {
    const fits = ending ? part.endsWith(ending) : !ENDING.test(part) && !/^(con|prn|aux|nul|com\d|lpt\d)$/.test(part);
    if (fits && /^(?!#)[^A-Z?<>:*|\\"']{1,30}(?<!\.)$/.test(part)) return part;
    const start = part.slice(0, 20).split("?")[0]!.replace(/[<>:*|\\"']/g, "_").toLowerCase();
    const hash = process.getBuiltinModule("node:crypto").hash("sha256", part);
    const stem = ending && start.endsWith(ending) ? start.slice(0, -ending.length) : start;
    return `#${stem ? `${stem}_${hash.slice(0, 5)}` : hash.slice(0, 7)}${ending}`;
  }
}
