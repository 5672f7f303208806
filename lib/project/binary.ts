// A compiled binary fetches no module and knows few of deno.json's settings. For a buildfile that needs more, it writes
// the bundle out and lets a `deno` on PATH take over.
import { dirname, relative, toFileUrl } from "@std/path";
import { readText } from "../imports/find_config.ts";
import { REMOTE, type Resolver } from "../imports/resolver.ts";
import { CODE_FILE, type Scan } from "../imports/scan.ts";
import { isOnPath } from "../process/shell.ts";
import { FlowError } from "../util/errors.ts";
import { findOnDisk } from "./hooks.ts";
import { launchAgain } from "./launch.ts";
import { runtimeFlags } from "./runtime_flags.ts";
import { shippedFile } from "./self.ts";
import { cacheFolder, writeWhole } from "./user_cache.ts";

function lacksModule({ imports, resolver }: Scan): boolean {
  return imports.some(({ url, importer }) =>
    url && REMOTE.test(url) && !(resolver && findOnDisk(resolver, url, toFileUrl(importer).href))
  );
}

/** The binary compiles every module by the deno.json that is nearest to the buildfile, and by that file alone. */
function miscompiledModule({ sources }: Scan, resolver: Resolver): string | undefined {
  const { config, ownOptions } = resolver.project;
  return sources.keys().filter((path) => CODE_FILE.test(path) && !path.endsWith("js")).find((path) => {
    const wanted = resolver.optionsFor(path);
    const hasDecorators = /^\s*@\w/m.test(sources.get(path)!);
    return Object.keys({ ...wanted, ...ownOptions }).some((name) =>
      (name.startsWith("jsx") ? path.endsWith("x") : /Decorator/.test(name) && hasDecorators) &&
      JSON.stringify(wanted[name]) !== JSON.stringify(ownOptions[name])
    );
  })?.replace(/.+/, (path) => relative(dirname(config), path));
}

function writeBundleOut(): string {
  const dist = dirname(shippedFile("cli.js"));
  const { size, mtime } = Deno.statSync(Deno.execPath());
  const stamp = [Deno.execPath(), size, mtime?.getTime()].join();
  const folder = cacheFolder(stamp);
  if (readText(`${folder}/written`) === stamp) return folder;
  for (const { name } of Deno.readDirSync(dist)) writeWhole(`${folder}/${name}`, Deno.readFileSync(`${dist}/${name}`));
  writeWhole(`${folder}/written`, stamp);
  return folder;
}

/** Without a deno, a missing module is reported only when it is imported: the scan may have been fooled by a comment. */
export function handOverIfNeeded(scan: Scan): void {
  const { resolver } = scan;
  const miscompiled = resolver && miscompiledModule(scan, resolver);
  const hasFeatures = resolver?.project.unstable.some((feature) => feature !== "sloppy-imports");
  if (!miscompiled && !hasFeatures && !lacksModule(scan)) return;
  if (isOnPath("deno")) {
    const dist = writeBundleOut();
    launchAgain(["deno", "run", "--quiet", ...runtimeFlags(dist), `${dist}/cli.js`]);
  }
  if (!miscompiled) return;
  throw new FlowError(
    `${miscompiled} has other compilerOptions than the deno.json nearest to the buildfile\n` +
      "This binary knows only those, and reads no tsconfig.json. Put deno on PATH, or put the options in that deno.json.",
  );
}
