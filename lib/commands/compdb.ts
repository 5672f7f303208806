import { basename, resolve } from "@std/path";
import { recallValues, valueSourcesOf } from "../run/preflight.ts";
import type { Session } from "../run/session.ts";
import { isStandIn } from "../graph/growth.ts";
import { predecessorsOf, type Task } from "../graph/task.ts";
import { Attempt } from "../runners/attempt.ts";
import { runnerOf } from "../runners/runner.ts";
import { print } from "../report/streams.ts";
import { plural } from "../report/style.ts";
import { variableOf } from "../decide/variables.ts";
import { splitScript } from "../shell/split.ts";
import { redact } from "../util/secrets.ts";
import type { Invocation } from "./invocation.ts";
import { openToRead, withWork, writeFile } from "./work.ts";

const COMPILER =
  /^([\w.]+-)*(cc|c\+\+|gcc|g\+\+|clang|clang\+\+|nvcc|hipcc|emcc|em\+\+|icx|icpx|tcc|mpicc|mpicxx|zig)(-[\d.]+)?$/;
const SOURCE = /^[^-].*\.(c|cc|cp|cpp|cxx|c\+\+|C|cppm|m|mm|cu)$/s;
const TAKES_A_PATH = new Set(["-o", "-MF", "-MT", "-MQ", "-include", "-I"]);
const DEFAULTS: Record<string, string> = { CC: "cc", CXX: "c++" };

function entriesOf(session: Session, task: Task) {
  const { command } = task.node;
  if (!command) return [];
  let directory = resolve(session.disk.root, command.cwd);
  const variable = (name: string) => variableOf(task.node, name) ?? DEFAULTS[name];
  return splitScript(session.values.commandOf(task)!, variable).flatMap((words) => {
    if (words[0] === "cd" && words[1]) directory = resolve(directory, words[1]);
    const start = words.findIndex((word) => COMPILER.test(basename(word || ".")));
    const args = start < 0 || words[0] === "echo" ? [] : words.slice(start);
    const sources = args.filter((word, at) => SOURCE.test(word) && !TAKES_A_PATH.has(args[at - 1]!));
    const output = args.includes("-o") ? args[args.indexOf("-o") + 1] : undefined;
    return sources.map((file) => {
      return { directory, file, arguments: args.filter((word) => word === file || !sources.includes(word)), output };
    });
  });
}

/** Runs each `words()` query, such as pkg-config, that a step takes. Gives the placeholders of the values that stay unknown. */
async function findValues(session: Session, task: Task): Promise<string[]> {
  const { values } = session;
  const unknown = [];
  for (const source of valueSourcesOf(session, task).filter((source) => !values.has(source))) {
    const { command, outputs } = source.node;
    const isQuery = command?.isQuery && outputs.length === 0 && predecessorsOf(source).length === 0;
    if (isQuery) {
      using attempt = new Attempt(session, source, source.node.policy.timeout);
      await runnerOf(source).run(attempt).then((ending) => values.set(source, ending.conclude()), () => {});
    }
    if (values.has(source)) continue;
    const advice = isQuery
      ? "It has failed."
      : source.node.isCached
      ? "Run it first."
      : "Take it with .words(), or give it .cache().";
    session.warn(undefined, `the value of ${source.name} is not known, so it is left out of the commands. ${advice}`);
    unknown.push(`<${source.name}>`);
  }
  return unknown;
}

export default function compdb(invocation: Invocation): Promise<void> {
  return withWork(invocation, async (work, project) => {
    using reported = await openToRead(invocation, project, work);
    const { session } = reported;
    await recallValues(session, session.selected, () => false);
    const entries = [];
    for (const task of session.selected) {
      if (isStandIn(task)) session.warn(task, "its steps are left out, since they are declared only after `flow run`");
      if (entriesOf(session, task).length === 0) continue;
      const unknown = await findValues(session, task);
      for (const entry of entriesOf(session, task)) {
        entries.push({
          ...entry,
          arguments: entry.arguments.filter((word) => !unknown.some((text) => word.includes(text))),
        });
      }
    }
    const { out } = invocation.flags;
    const text = JSON.stringify(entries, null, 2);
    if (out === "-") return print(text);
    writeFile(invocation, out ?? `${session.disk.root}/compile_commands.json`, redact(`${text}\n`));
    print(`wrote ${plural(entries.length, "command")} to ${out ?? "compile_commands.json"}`);
  });
}
