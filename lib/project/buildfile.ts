// Finds the buildfile.
import { basename, dirname, resolve } from "@std/path";
import { foldersUp, isFile } from "../imports/find_config.ts";
import { FlowError } from "../util/errors.ts";

export const BUILDFILE = "buildfile.ts";
export const NINJA_FILE = "build.ninja";

export function isNinjaFile(path: string): boolean {
  return path.endsWith(".ninja");
}

function adviceForLack(): string {
  const configured = ["build", "builddir", "_build", "out"].find((folder) => isFile(`${folder}/${NINJA_FILE}`));
  if (configured) return `To build ${configured}/${NINJA_FILE}, add -C ${configured}.`;
  if (isFile("CMakeLists.txt")) return "For this CMake project, run: cmake -G Ninja -B build && flow run -C build";
  if (isFile("meson.build")) return "For this Meson project, run: meson setup build && flow run -C build";
  return "`flow init` writes one to start from.";
}

/** The absolute path of the buildfile: `given`, the nearest one from here upward, or else a build.ninja here. */
export function findBuildfile(given: string | undefined): string {
  if (given !== undefined && !isFile(given)) throw new FlowError(`there is no file ${given}`);
  if (given !== undefined) return `${Deno.realPathSync(dirname(given))}/${basename(given)}`;
  const found = foldersUp(Deno.cwd()).map((folder) => resolve(folder, BUILDFILE)).find(isFile);
  if (found) return found;
  if (isFile(NINJA_FILE)) return resolve(NINJA_FILE);
  throw new FlowError(`there is no ${BUILDFILE} in ${Deno.cwd()} or above it\n${adviceForLack()}`);
}
