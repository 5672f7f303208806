import { quoteWord } from "../shell/words.ts";
import { FlowError } from "../util/errors.ts";
import { didYouMean, nearest } from "../util/suggest.ts";
import type { Invocation } from "./invocation.ts";
import { COMMANDS } from "./table.ts";
import { openProject } from "./work.ts";

/** People who come from make type the target where the command goes. */
export async function unknownCommand(invocation: Invocation): Promise<FlowError> {
  const { command, operands, parameters } = invocation;
  const project = await openProject(invocation).catch(() => undefined);
  const targets = project ? [...project.targets.keys(), ...Object.keys(project.settings.groups)] : [];
  const rest = [...operands, ...Object.entries(parameters).map((entry) => entry.join("="))];
  const asTarget = (name: string) => `\nDid you mean \`flow run ${[quoteWord(name), ...rest].join(" ")}\`?`;
  const target = nearest(command!, targets);
  const hint = targets.includes(command!) || /[:/]/.test(command!)
    ? asTarget(command!)
    : command === "clean"
    ? "\nDid you mean `flow delete`?"
    : didYouMean(command!, Object.keys(COMMANDS)) ||
      (target
        ? asTarget(target)
        : `\nA target follows a command, as in \`flow run ${command}\`. \`flow --help\` lists the commands.`);
  return new FlowError(`${command} is not a command${hint}`);
}
