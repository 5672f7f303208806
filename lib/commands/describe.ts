import { accountOf } from "../decide/reads/account.ts";
import { forEachTaken } from "../graph/edges.ts";
import { forEachNode } from "../graph/lookup.ts";
import { tagsOf } from "../graph/select.ts";
import { dependenciesOf, type Task } from "../graph/task.ts";
import { describeError } from "../report/errors.ts";
import { print } from "../report/streams.ts";
import { paint, plural, printable } from "../report/style.ts";
import { recallValues } from "../run/preflight.ts";
import type { Session } from "../run/session.ts";
import { callHook } from "../runners/attempt.ts";
import { FlowError } from "../util/errors.ts";
import { redact } from "../util/secrets.ts";
import type { Invocation } from "./invocation.ts";
import { openToRead, withWork, writeFile } from "./work.ts";

interface Description {
  readonly name: string;
  readonly scripts: Record<string, string>;
  readonly lists: Record<string, readonly string[]>;
}

async function scriptsOf(session: Session, task: Task): Promise<Record<string, string>> {
  const { behavior, command } = task.node;
  if (command) return { command: session.values.commandOf(task)! };
  if (!behavior.describe) return {};
  try {
    return await callHook(session, task, (ctx) => behavior.describe!(ctx, ...session.values.knownArgsOf(task)));
  } catch (error) {
    throw new FlowError(`${task.name} cannot be described: ${describeError(error)}`);
  }
}

function listsOf(task: Task): Description["lists"] {
  const { inputs, inputExcludes, outputs, outputExcludes, command, policy } = task.node;
  const taken: string[] = [];
  forEachTaken(task.node, (link, asFiles) => {
    if (asFiles) forEachNode(link, (source) => source.outputs.forEach(({ path }) => taken.push(path)));
  });
  return {
    cwd: command && command.cwd !== "." ? [command.cwd] : [],
    inputs: [...new Set([...inputs.map(({ path }) => path), ...taken]), ...inputExcludes.map((path) => `!${path}`)],
    outputs: [...outputs.map(({ path }) => path), ...outputExcludes.map((path) => `!${path}`)],
    depfiles: command?.depfiles ?? [],
    variables: [...new Set([...command?.template.variables ?? [], ...Object.keys(policy.env ?? {})])],
    reads: policy.reads ?? [],
    writes: policy.writes ?? [],
    needs: dependenciesOf(task).map(({ name }) => name),
    tags: tagsOf(task),
  };
}

function observedOf(session: Session, task: Task): Description["lists"] {
  const { unobserved, found } = accountOf(session, task);
  return { ...found, unobserved: unobserved && task.node.isCached ? [unobserved] : [] };
}

function bodyOf({ scripts, lists }: Description): string[] {
  return [
    ...Object.entries(scripts).flatMap((
      [label, script],
    ) => [`${label}:`, ...String(script).split("\n").map((line) => `  ${line}`)]),
    ...Object.entries(lists).filter(([, items]) => items.length > 0)
      .map(([label, items]) => `${label}: ${items.map(printable).join(", ")}`),
  ];
}

/** A summary for each step, and each script in a file of its own, so that it can be run as it is. */
function writeAll(invocation: Invocation, folder: string, descriptions: readonly Description[]): void {
  const taken = new Set<string>();
  const write = (name: string, ending: string, text: string) => {
    const stem = name.replace(/[^\p{L}\p{N}._-]+/gu, "_").replace(/^[.-]/, "_").slice(0, 60);
    let file = `${stem}.${ending}`;
    for (let repeat = 2; taken.has(file.toLowerCase()); repeat++) file = `${stem}-${repeat}.${ending}`;
    taken.add(file.toLowerCase());
    writeFile(invocation, `${folder}/${file}`, redact(`${text}\n`));
  };
  for (const description of descriptions) {
    write(description.name, "txt", [description.name, ...bodyOf(description)].join("\n"));
    for (const [label, script] of Object.entries(description.scripts)) {
      const [, stem = label, ending = label === "command" ? "sh" : "txt"] = /^(.+)\.(\w+)$/.exec(label) ?? [];
      write(`${description.name}.${stem}`, ending, script);
    }
  }
  print(`wrote ${plural(taken.size, "file")} to ${folder}`, invocation.flags.json ? "stderr" : "stdout");
}

export default function describe(invocation: Invocation): Promise<void> {
  return withWork(invocation, async (work, project) => {
    using reported = await openToRead(invocation, project, work);
    const { session } = reported;
    await recallValues(session, session.selected, () => false);
    const descriptions: Description[] = [];
    for (const task of session.selected) {
      descriptions.push({
        name: task.name,
        scripts: await scriptsOf(session, task),
        lists: { ...listsOf(task), ...observedOf(session, task) },
      });
    }
    const { out, json } = invocation.flags;
    if (out !== undefined) writeAll(invocation, out, descriptions);
    if (json) return print(JSON.stringify(descriptions.map(({ lists, ...rest }) => ({ ...rest, ...lists })), null, 2));
    if (out !== undefined) return;
    print(
      descriptions.flatMap((one) => [paint("bold", printable(one.name)), ...bodyOf(one).map((line) => `  ${line}`)]),
    );
  });
}
