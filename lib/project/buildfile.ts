// Finds the buildfile.
import { basename, dirname, resolve } from "@std/path";
import { foldersUp, isFile } from "../imports/find_config.ts";
import { FlowError } from "../util/errors.ts";

export const BUILDFILE = "buildfile.ts";

/** The absolute path of the buildfile: `given`, or the nearest one from the working directory upward. */
export function findBuildfile(given: string | undefined): string {
  if (given !== undefined && !isFile(given)) throw new FlowError(`there is no file ${given}`);
  if (given !== undefined) return `${Deno.realPathSync(dirname(given))}/${basename(given)}`;
  const found = foldersUp(Deno.cwd()).map((folder) => resolve(folder, BUILDFILE)).find(isFile);
  if (found) return found;
  throw new FlowError(`there is no ${BUILDFILE} in ${Deno.cwd()} or above it\n\`flow init\` writes one to start from.`);
}
