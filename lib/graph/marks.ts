// `input()` marks that reach a step as a graph's result, and not as its own words or arguments.
import { append, isRecord } from "../util/collections.ts";
import { forEachTaken } from "./edges.ts";
import { linkOf } from "./links.ts";
import { Mark, type Node } from "./node.ts";

function declareIn(node: Node, value: unknown, seen: Set<unknown>): void {
  if (typeof value !== "object" || value === null || seen.size === seen.add(value).size) return;
  const link = linkOf(value);
  if (link?.kind === "scope") declareIn(node, link.result, seen);
  else if (value instanceof Mark) {
    if (value.role === "input" && !seen.has(value.path)) node.inputs = append(node.inputs, value);
    seen.add(value.path);
  } else if (!link && (Array.isArray(value) || isRecord(value))) {
    for (const item of Object.values(value)) declareIn(node, item, seen);
  }
}

export function declareReturnedMarks(node: Node): void {
  let seen: Set<unknown> | undefined;
  forEachTaken(node, (link) => {
    if (link.kind === "scope") declareIn(node, link.result, seen ??= new Set(node.inputs.map(({ path }) => path)));
  });
}
