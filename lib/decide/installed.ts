// What a step without outputs, such as `install`, has put in place. It is fresh only while those files stay.
import { basename } from "@std/path";
import type { Disk } from "../disk/disk.ts";
import { isLitter } from "../disk/litter.ts";
import { changedSince } from "../disk/stat.ts";
import type { Node } from "../graph/node.ts";
import type { Observation } from "../process/observe/observation.ts";
import { splitScript } from "../shell/split.ts";
import { absolute, canonical, childOf, isOutside, isWithin } from "../util/paths.ts";
import { holdsSecret } from "../util/secrets.ts";
import { kindAt } from "./reads/words.ts";
import { variableOf } from "./variables.ts";
import type { World } from "./world.ts";

const MOST_FILES = 2000;
/** Tools keep logs and caches here, which come and go. */
const SCRATCH = /^\/(?:tmp|var|run|dev|proc|sys)(?:\/|$)|\/\.(?!local\/(?:bin|lib|include)\/)/;

function isTemporary(full: string): boolean {
  return isWithin(full, Deno.env.get("TMPDIR") || "/tmp");
}

/** The paths that a command's words and variables may stand for, but not those so wide that they hold the project. */
function pathsNamedBy({ root }: Disk, node: Node, script: string): string[] {
  const words = splitScript(script, (name) => variableOf(node, name), true).flatMap((words) =>
    words.slice(words[0]!.includes("=") ? 0 : 1)
  );
  const variables = Object.keys(node.policy.env ?? {}).map((name) => variableOf(node, name) ?? "");
  const paths = [...words.map((word) => word.replace(/^[\w-]+=/, "")), ...variables]
    .filter((word) => /^[^-\n\0][^\n\0]{0,1024}$/.test(word) && !holdsSecret(word))
    .map((word) => canonical("/", word[0] === "/" ? word : `${absolute(root, node.command!.cwd)}/${word}`))
    .map((path) => `/${path}`);
  return [...new Set(paths)].filter((path) =>
    !isWithin(root, path) && !/^\/(?:\.|tmp|(?:dev|proc|sys)\/.*)$/.test(path)
  );
}

/** Without observing, the words must tell: `cp a dir` has written `dir` or `dir/a`. */
function guessFrom(disk: Disk, named: readonly string[], since: number): string[] {
  const kinds = Map.groupBy(named, (path) => kindAt(disk, canonical(disk.root, path)));
  const [files = [], folders = []] = [kinds.get("file"), kinds.get("folder")];
  const copies = folders.slice(0, 20).flatMap((folder) =>
    [...files, ...folders].map((path) => childOf(folder, basename(path)))
  );
  const isNew = (path: string) => {
    const stat = disk.statNow(path, false);
    return stat && changedSince(stat, since);
  };
  return [
    ...folders.filter((path) => !isWithin(path, disk.root) || isNew(path)),
    ...[...files, ...copies].filter(isNew),
  ];
}

function observedAmong(observations: readonly Observation[], disk: Disk, named: readonly string[]): string[] {
  const places = named.filter((path) => kindAt(disk, canonical(disk.root, path))).map((path) =>
    Deno.realPathSync(path)
  );
  return observations.flatMap(({ accesses }) => [...accesses]).filter(([path, { write }]) =>
    write !== undefined &&
    (places.some((place) => isWithin(path, place)) ||
      !(isWithin(path, disk.root) || isTemporary(path) || SCRATCH.test(path)))
  ).map(([path]) => path);
}

/** Canonical paths. A step that says `.cache()` has none, since any earlier result is to do for it. */
export function findInstalled(
  { disk, plan }: World,
  node: Node,
  run: { script: string; observations: readonly Observation[]; since: number },
): string[] {
  if (!node.command || node.edge || node.outputs.length > 0 || node.policy.cache) return [];
  const named = pathsNamedBy(disk, node, run.script);
  const written = run.observations.length > 0
    ? observedAmong(run.observations, disk, named)
    : guessFrom(disk, named, run.since);
  const isOthers = (path: string) =>
    plan.producers.touching(path).length > 0 || (!isOutside(path) && /(^|\/)\.(git|flowcache)(\/|$)/.test(path));
  return [...new Set(written.map((path) => canonical(disk.root, path)))]
    .filter((path) => disk.stat(path) && !isLitter(disk, path) && !isOthers(path)).sort().slice(0, MOST_FILES);
}

/** Another checkout may install over a file. Inside the project, such files are mostly logs that several steps share. */
export function countsByContent(disk: Disk, path: string): boolean {
  return isOutside(path) && disk.stat(path)?.kind === "file";
}
