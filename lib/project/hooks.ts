// Steps into the resolving of imports, where the flags that Deno was started with cannot say enough.
import { dirname, fromFileUrl, toFileUrl } from "@std/path";
import { REMOTE, type Resolver, splitPackage } from "../imports/resolver.ts";
import { isOwnCode } from "../util/places.ts";

/** Deno takes this as leave to resolve by itself. Through `next`, an unknown name would turn into a missing file. */
const NO_OPINION = { url: null as unknown as string, shortCircuit: true };

/** Where a compiled binary, which fetches nothing, finds a module: a file, or a name and a module to import it from. */
export function findOnDisk(resolver: Resolver, url: string, importer: string): [string, string?] | undefined {
  if (!REMOTE.test(url)) return [url];
  const folder = url.startsWith("npm:") && resolver.registries.installed(url, dirname(fromFileUrl(importer)));
  const { name, subpath } = splitPackage(url);
  return folder ? [name + subpath.slice(1), toFileUrl(`${folder}/importer.mjs`).href] : undefined;
}

/**
 * No import map reaches into node_modules, yet "flow" must be the running one there too. In a compiled binary,
 * `resolver` stands in for the deno.json that it cannot be started with.
 */
export async function hookImports(resolver: Resolver | undefined): Promise<void> {
  const own = Object.fromEntries(["flow", "flow/sql"].map((name) => [name, import.meta.resolve(name)]));
  (await import("node:module")).registerHooks({
    resolve(specifier, context, next) {
      const { parentURL: importer = "", conditions } = context;
      const isRequired = conditions.includes("require");
      if (Object.hasOwn(own, specifier)) {
        const url = isRequired ? own[specifier]!.replace(/(mod|sql)\.js$/, "$1_sync.js") : own[specifier]!;
        return { url, shortCircuit: true };
      }
      if (isRequired) return next(specifier, context);
      const isProjects = importer.startsWith("file:") && !isOwnCode(importer) && !importer.includes("/node_modules/");
      const url = isProjects ? resolver?.resolve(specifier, importer) : undefined;
      if (url === undefined || url === URL.parse(specifier, importer)?.href && !REMOTE.test(url)) return NO_OPINION;
      const [target, parentURL] = findOnDisk(resolver!, url, importer) ?? [];
      if (!target) throw new TypeError(`Module not found: ${url}`);
      return parentURL ? next(target, { ...context, parentURL }) : { url: target, shortCircuit: true };
    },
  });
}
