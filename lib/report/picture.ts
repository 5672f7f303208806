import type { Plan } from "../graph/plan.ts";
import { dependenciesOf, type Task } from "../graph/task.ts";
import { remember } from "../util/collections.ts";
import { plural, printable } from "./style.ts";

/** `always` is a step that is never cached. */
export type Freshness = "fresh" | "stale" | "always";

export interface Shape {
  readonly id: string;
  readonly label: string;
  readonly freshness: Freshness;
  /** It stands for many steps. */
  readonly isFolded: boolean;
}

export interface Box {
  readonly label: string;
  readonly shapes: Shape[];
  readonly boxes: Map<string, Box>;
}

/** A graph as it is to be drawn, in no format yet. */
export interface Picture {
  readonly top: Box;
  readonly arrows: readonly (readonly [from: string, to: string])[];
}

/** With more shapes than this, a picture folds. */
const MOST_SHAPES = 80;

/** Where a step is drawn: the boxes around it, and what it is folded into, if anything. */
type Placing = (task: Task, namespace: readonly string[]) => { boxes: readonly string[]; fold?: string };

/** Steps of one kind: those that one line of the buildfile declares. */
function kindOf({ node }: Task): string {
  return node.command?.shape.replaceAll("\0", "…").replace(/\s+/g, " ").trim() ?? node.label;
}

/** Ways to draw, from all the steps to only the outermost namespaces. */
function* placings(depth: number): Generator<Placing> {
  yield (_, boxes) => ({ boxes });
  yield (task, boxes) => ({ boxes, fold: kindOf(task) });
  for (let level = depth - 1; level >= 0; level--) {
    yield (task, boxes) => ({ boxes: boxes.slice(0, level), fold: boxes[level] ?? kindOf(task) });
  }
}

export function pictureOf(
  plan: Plan,
  tasks: readonly Task[],
  freshnessOf: (task: Task) => Freshness,
  folds: boolean,
): Picture {
  const namespaceOf = ({ node }: Task) => plan.namespaces.get(node.scope)?.split(":").filter(Boolean) ?? [];
  let groups = new Map<string, { boxes: readonly string[]; fold?: string; tasks: Task[] }>();
  for (const place of placings(tasks.reduce((deepest, task) => Math.max(deepest, namespaceOf(task).length), 0))) {
    const candidate: typeof groups = new Map();
    for (const task of tasks) {
      const where = place(task, namespaceOf(task));
      remember(candidate, JSON.stringify([where.boxes, where.fold ?? task.index]), () => ({ ...where, tasks: [] }))
        .tasks.push(task);
    }
    // One shape for everything would say nothing.
    if (candidate.size > 1 || groups.size === 0) groups = candidate;
    if (!folds || groups.size <= MOST_SHAPES) break;
  }

  const top: Box = { label: "", shapes: [], boxes: new Map() };
  const ids = new Map<Task, string>();
  for (const [at, { boxes, fold, tasks: members }] of [...groups.values()].entries()) {
    let box = top;
    for (const label of boxes) {
      box = remember(box.boxes, label, () => ({ label: printable(label), shapes: [], boxes: new Map() }));
    }
    const states = new Set(members.map(freshnessOf));
    const isFolded = members.length > 1;
    const title = isFolded
      ? fold!.replace(/^(.{40}).+/su, "$1…")
      : members[0]!.name.slice(boxes.join(":").length + Math.sign(boxes.length));
    const label = printable(title) + (isFolded ? ` (${plural(members.length, "step")})` : "");
    const freshness = states.has("stale") ? "stale" : states.has("always") ? "always" : "fresh";
    box.shapes.push({ id: `n${at}`, label, freshness, isFolded });
    for (const task of members) ids.set(task, `n${at}`);
  }
  const arrows = new Map<string, [string, string]>();
  for (const task of tasks) {
    const direct = dependenciesOf(task);
    // An edge that only orders is left out where two others say the same.
    const implied = new Set(
      task.after.length > 0 ? direct.filter((other) => ids.has(other)).flatMap(dependenciesOf) : [],
    );
    for (const before of direct.filter((other) => !implied.has(other) || task.needs.includes(other))) {
      const [from, to] = [ids.get(before), ids.get(task)!];
      if (from && from !== to) arrows.set(`${from} ${to}`, [from, to]);
    }
  }
  return { top, arrows: [...arrows.values()] };
}
