// A step's key: the digest of all its ingredients, with the contents of its files.
import type { Disk } from "../disk/disk.ts";
import { tickOf } from "../disk/stat.ts";
import type { Task } from "../graph/task.ts";
import { MISSING, sight, type Sighting } from "../store/digests.ts";
import type { Fact } from "../store/result.ts";
import { sha256 } from "../store/sha256.ts";
import type { StepState } from "../store/states.ts";
import { holdsSecret, redact } from "../util/secrets.ts";
import { FACTS, UNSET } from "./facts.ts";
import { type Ingredients, ingredientsOf } from "./ingredients.ts";
import { takeSeal } from "./seal.ts";
import type { World } from "./world.ts";

/** A step as it stands now, beside its last run. */
export interface Assessment {
  readonly ingredients: Ingredients;
  /** All that the key covers, fit to be stored. */
  readonly facts: readonly Fact[];
  readonly key: string;
  /** The inputs and tools as they were before they were hashed. */
  readonly sightings: readonly (readonly [Sighting, content: string, isTool: boolean])[];
  readonly last: StepState | undefined;
  /** When the hashing began. */
  readonly moment: number;
  /** The seal to set if the step proves fresh. */
  readonly seal: { seal: number; discovered: string } | undefined;
}

async function digestFacts(facts: readonly Fact[]): Promise<Fact[]> {
  const digested: Fact[] = [];
  for (const fact of facts) {
    const [kind, name, value] = fact;
    if (FACTS[kind].isDigested && !(kind === "variable" && value === UNSET)) {
      digested.push([kind, name, await sha256(value)]);
    } else if (holdsSecret(value)) digested.push([kind, name, `${redact(value)} # ${await sha256(value)}`]);
    else digested.push(fact);
  }
  return digested;
}

export async function assess(world: World, task: Task, isLenient = false): Promise<Assessment> {
  const { disk, cache: { digests, states } } = world;
  const moment = Date.now();
  const ingredients = ingredientsOf(world, task, isLenient);
  const { shared, inputs, tools } = ingredients;
  const last = states.get(world.ids.of(task));
  // Stat data is taken before any content is read: if a file changes in between, the seal merely fails to hold.
  const seal = last?.status === "succeeded"
    ? takeSeal(world, task, ingredients, last.result.discovered, moment)
    : undefined;
  const seenInputs = inputs.paths.map((path) => sight(disk, path));
  const seenTools = tools.map(([, path]) => path === undefined ? undefined : sight(disk, path));

  const facts = await digestFacts(ingredients.facts);
  if (shared) { for (const fact of await (shared.digested ??= digestFacts(shared.facts))) facts.push(fact); }
  const sightings: Assessment["sightings"][number][] = [];
  for (const [at, tool] of seenTools.entries()) {
    const content = tool ? await digests.contentOf(tool, true) : MISSING;
    facts.push(["tool", redact(tools[at]![0]), content]);
    if (tool) sightings.push([tool, content, true]);
  }
  for (const input of seenInputs) {
    const content = await digests.contentOf(input);
    facts.push(["input", input.path, content]);
    sightings.push([input, content, false]);
  }
  const text = JSON.stringify(facts);
  const storable = holdsSecret(text) ? facts.map(([kind, name, value]): Fact => [kind, redact(name), value]) : facts;
  return { ingredients, facts: storable, key: await sha256(text), sightings, last, moment, seal };
}

/** Whether an input has changed and yet is older than the last outputs, so that a tool which goes by times would miss it. */
export function hasChangeInThePast(disk: Disk, assessment: Assessment | undefined): boolean {
  if (assessment?.last?.status !== "succeeded") return false;
  const { facts, result } = assessment.last;
  const before = new Map(facts.filter(([kind]) => kind === "input").map(([, path, content]) => [path, content]));
  const built = result.outputs.reduce((latest, { path, kind }) => {
    const stat = kind === "file" ? disk.stat(path) : undefined;
    return Math.max(latest, stat?.mtime ?? 0);
  }, 0);
  // A plain edit sets both times at once. A file that was moved or unpacked into place keeps an older mtime.
  return assessment.sightings.some(([{ path, target }, content]) =>
    before.has(path) && before.get(path) !== content && target?.kind === "file" && target.mtime < built &&
    target.mtime < target.ctime - tickOf(target)
  );
}
