import { planFor } from "../api/planning.ts";
import { namesIn, tagsOf } from "../graph/select.ts";
import type { Project } from "../project/project.ts";
import { parametersOf, survey } from "../project/targets.ts";
import { print } from "../report/streams.ts";
import type { FlagName } from "./flags.ts";
import { flagNamed, type Invocation, readInvocation } from "./invocation.ts";
import { commandNamed, COMMANDS, GLOBAL_FLAGS } from "./table.ts";
import { openProject, workFor } from "./work.ts";

function fromEveryGraph(project: Project, look: Parameters<typeof survey<string[]>>[1]): string[] {
  return [...survey(project, look).values()].flatMap((found) => found instanceof Error ? [] : found);
}

async function valuesOf(flag: FlagName, invocation: Invocation): Promise<string[] | undefined> {
  if (!["profile", "tag", "one", "from", "exclude"].includes(flag)) return undefined;
  const project = await openProject(invocation);
  if (flag === "profile") return Object.keys(project.settings.profiles);
  const { plan, links } = workFor(project, invocation);
  return flag === "tag" ? plan.tasks.flatMap(tagsOf) : namesIn(plan, links.filter((link) => link.kind === "scope"));
}

/** The words that could follow `before`, or undefined where a file's name could. */
async function candidates(before: readonly string[], current: string): Promise<readonly string[] | undefined> {
  const [name, flag] = flagNamed(before.at(-1) ?? "") ?? [];
  const takesValue = flag?.value && !flag.optional;
  const invocation = readInvocation(takesValue ? before.slice(0, -1) : before);
  if (takesValue) return flag.choices ?? await valuesOf(name!, { ...invocation, command: "order" });
  const info = commandNamed(invocation.command ?? "run");
  if (current.startsWith("-")) return [...info?.flags ?? [], ...GLOBAL_FLAGS].map((long) => `--${long}`);
  if (invocation.command === undefined || invocation.command === "help") return Object.keys(COMMANDS);
  if (!info?.operands || info.choices) return invocation.operands.length > 0 ? [] : info?.choices ?? [];
  const project = await openProject({ ...invocation, command: "list" });
  return [
    ...[...project.targets.values()].filter((target) => !target.needsArguments).map((target) => target.name),
    ...Object.keys(project.settings.groups),
    ...current.includes(":")
      ? fromEveryGraph(project, (_, link) => planFor([link]).tasks.map((task) => task.name))
      : [],
    ...current === ""
      ? []
      : fromEveryGraph(project, (_, link) => [...parametersOf([link]).keys()].map((key) => `${key}=`)),
  ];
}

/** Prints what the last of `words` could become. */
export async function complete(words: readonly string[]): Promise<number> {
  const current = words.at(-1) ?? "";
  const found = await candidates(words.slice(0, -1), current).catch(() => []);
  print([...new Set(found)].filter((word) => word.startsWith(current) && !/\p{Cc}/u.test(word)));
  return found ? 0 : 1;
}
