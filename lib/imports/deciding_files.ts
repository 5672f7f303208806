// Which files decide what the buildfile's imports lead to, for those who must notice a change.
import { configCandidates, isFile } from "./find_config.ts";
import { loading } from "./resolver.ts";

/**
 * Absolute paths: each deno.json, package.json, import map and lock file that counts, each place where a new one would,
 * and each folder that is listed for the members of a workspace. Call it after the buildfile has loaded or failed to.
 */
export function filesDecidingImports(root: string): readonly string[] {
  const { resolver } = loading;
  if (resolver) return resolver.project.lookedAt;
  const candidates = configCandidates(root);
  // A package.json can hide a deno.json further up.
  const manifests = candidates.some(isFile) ? candidates.map((path) => path.replace(/[^/]+$/, "package.json")) : [];
  return [...new Set([...candidates, ...manifests])];
}
