import { MISSING } from "../store/digests.ts";
import { isInPlace } from "../workspace/restore.ts";
import type { Fact } from "../store/result.ts";
import { forEachTaken } from "../graph/edges.ts";
import { forEachNode } from "../graph/lookup.ts";
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import { UNSET } from "./ingredients.ts";
import { type Assessment, rediscover, strangersTo } from "./rebuilder.ts";
import type { Session } from "../run/session.ts";

/** The words that differ between two commands, without what they share at either end. */
function commandChange(before: string, after: string): string {
  // A command with a secret in it is stored without it, and with its digest.
  const [old, now] = [before, after].map((command) => command.replace(/ # [\da-f]{64}$/, "").split(/\s+/)) as [
    string[],
    string[],
  ];
  let [start, end] = [0, 0];
  const shorter = Math.min(old.length, now.length);
  while (start < shorter && old[start] === now[start]) start++;
  while (end < shorter - start && old.at(-1 - end) === now.at(-1 - end)) end++;
  let [removed, added] = [old, now].map((words) => words.slice(start, words.length - end)) as [string[], string[]];
  const shared = new Set(removed).intersection(new Set(added));
  const unshared = [removed, added].map((words) => words.filter((word) => !shared.has(word)));
  if (unshared.flat().length > 0) [removed, added] = unshared as [string[], string[]];
  const show = (words: string[]) => words.slice(0, 8).join(" ") + (words.length > 8 ? " …" : "");
  if (removed.length + added.length === 0) {
    return / # [\da-f]{64}$/.test(after) ? "a secret in the command changed" : "the command's spacing changed";
  }
  if (removed.length === 0) return `the command gained ${show(added)}`;
  return added.length === 0
    ? `the command lost ${show(removed)}`
    : `the command changed: ${show(removed)} → ${show(added)}`;
}

function fileChange(subject: string, before = MISSING, after = MISSING): string {
  if (before === MISSING) return `${subject} is new`;
  if (after === MISSING) return `${subject} is gone`;
  const isSameContent = before.replace(" executable", "") === after.replace(" executable", "");
  return isSameContent ? `the executable bit of ${subject} changed` : `${subject} changed`;
}

function sourcesOf(node: Node): Node[] {
  const sources: Node[] = [];
  forEachTaken(node, (link) => forEachNode(link, (source) => sources.push(source)));
  return sources;
}

const SETTINGS: Record<string, string> = {
  "run:fullLoad": "--full-load",
  "run:startDate": "--start-date",
  "run:endDate": "--end-date",
  "connection:": "the default connection",
};

function sentence(
  [kind, fullName]: Fact,
  before: string | undefined,
  after: string | undefined,
  source: (at: string) => string,
) {
  const name = fullName.split("\0")[0]!;
  const verb = before === undefined ? "is new" : after === undefined ? "is gone" : "changed";
  switch (kind) {
    case "command":
      return commandChange(before ?? "", after ?? "");
    case "input":
      return fileChange(`the input ${name}`, before, after);
    case "depfile":
      return fileChange(`${name} (from the depfile)`, before, after);
    case "bystander":
      return fileChange(`${name} (among its outputs, but not written by it)`, before, after);
    case "module":
      return fileChange(`the module ${name}`, before, after);
    case "program":
    case "tool":
      return fileChange(`the tool ${name}`, before, after);
    case "variable":
      return `the variable ${name} ${after === UNSET ? "is now unset" : before === UNSET ? "is now set" : verb}`;
    case "output":
      return `the declared output ${name} ${verb}`;
    case "value":
      return `the value of ${source(name)} changed`;
    case "stamp":
      return name.startsWith("of ") ? `${name.slice(3)} was written` : `${source(name)} has written its data anew`;
    case "code":
      return `the code in ${name} ${verb}`;
    case "package":
    case "parameter":
      return name === "" ? "its config changed" : `the ${kind} ${name} ${verb}`;
    case "glob":
      return `glob(${name.slice(1, -1)}) finds other files`;
    case "setting":
      return `${SETTINGS[name] ?? `the ${name.replace(":", " ")}`}, which it read, changed`;
    case "cwd":
    case "platform":
      return `the ${kind} changed: ${before ?? "."} → ${after ?? "."}`;
    case "expect":
      return "the expected exit status changed";
    case "identity":
      return "its function, or its place in the buildfile, changed";
    case "arguments":
      return "its arguments changed";
    case "builder":
      return "what its builder was given changed";
  }
}

function differences(
  node: Node,
  before: readonly Fact[],
  after: readonly Fact[],
  ignore: (fact: Fact, source?: Node) => boolean,
) {
  const byName = (facts: readonly Fact[]) => new Map(facts.map((fact) => [`${fact[0]} ${fact[1]}`, fact]));
  const [old, now] = [byName(before), byName(after)];
  const sources = sourcesOf(node);
  return [...new Map([...old, ...now])].flatMap(([id, fact]) => {
    const source = fact[0] === "value" || fact[0] === "stamp" ? sources[Number(fact[1])] : undefined;
    if (old.get(id)?.[2] === now.get(id)?.[2] || ignore(fact, source)) return [];
    return [sentence(fact, old.get(id)?.[2], now.get(id)?.[2], (at) => sources[Number(at)]?.name ?? "a dependency")];
  });
}

export function whyNeverCached({ policy, command }: Node): string {
  if (command?.service) return "it is a service";
  if (command?.interactive) return "it is interactive, so it always runs";
  return policy.always ? "it says .always()" : "it declares no files, so it always runs";
}

/** What differs from a step's last run, in words. Values of variables are known only as digests, so none is shown. */
export async function explain(
  session: Session,
  task: Task,
  assessment: Assessment,
  ignore: (fact: Fact, source?: Node) => boolean = () => false,
): Promise<string[]> {
  const { last, facts } = assessment;
  if (!last?.success) return [last ? "its last run did not succeed, or was undone" : "it has not run here before"];
  const { result } = last.success;
  const discovered = [];
  for (const fact of result.discovered) discovered.push(await rediscover(session, task, fact));
  const reasons = differences(
    task.node,
    [...last.success.facts, ...result.discovered],
    [...facts, ...discovered],
    ignore,
  );
  for (const path of strangersTo(result, assessment, session)) reasons.push(`the input ${path} is new`);
  for (const entry of result.outputs) {
    if (await isInPlace(session.cache, entry)) continue;
    reasons.push(`the output ${entry.path} ${session.disk.stat(entry.path) ? "was changed" : "is missing"}`);
  }
  if (!session.values.canUse(task, result)) reasons.push("its value is needed, and was not stored");
  return [...new Set(reasons)];
}
