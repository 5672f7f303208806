// A subfolder's buildfile is loaded before any `with({ dir })`, so the paths at its top start in the importer's root.
import { dirname } from "@std/path";
import { canonical } from "../util/paths.ts";
import { fileOf } from "../util/places.ts";
import { program } from "./program.ts";
import { warn } from "./warnings.ts";

/** Each check costs a stack trace. Imported modules run before the buildfile, so theirs are the first. */
let checksLeft = 200;

/** `isMeant` says whether the call would likely have been right in the folder of the buildfile that makes it. */
export function warnAtTopOfPart(call: string, isMeant: (home: string) => boolean): void {
  if (program.scope.caller || checksLeft-- <= 0) return;
  const site = new Error();
  const file = fileOf(site);
  if (!file?.endsWith("/buildfile.ts")) return;
  const home = canonical(program.root, dirname(file));
  if (home === "." || !isMeant(home)) return;
  warn({
    site,
    problem: `${call} starts in the root, not in ${home}, since it is outside any builder`,
    advice: `Move it into the builder, and call that as builder.with({ dir: ${JSON.stringify(home)} })().`,
  });
}
