// Looks for a deno.json. This is all that a project without one pays, so it loads nothing else.

export const CONFIG_NAMES = ["deno.json", "deno.jsonc"];

/** An absolute folder, and each one above it. */
export function foldersUp(folder: string): string[] {
  const parts = folder.split("/").filter(Boolean);
  return [...parts.map((_, at) => `/${parts.slice(0, parts.length - at).join("/")}`), "/"];
}

export function isFile(path: string): boolean {
  try {
    return Deno.statSync(path).isFile;
  } catch {
    return false;
  }
}

export function readText(path: string): string | undefined {
  try {
    return Deno.readTextFileSync(path);
  } catch {
    return undefined;
  }
}

/** Where a deno.json for this folder could be, nearest first. */
export function configCandidates(folder: string): string[] {
  return foldersUp(folder).flatMap((above) => CONFIG_NAMES.map((name) => `${above === "/" ? "" : above}/${name}`));
}

export function hasConfigNear(folder: string): boolean {
  return configCandidates(folder).some(isFile);
}
