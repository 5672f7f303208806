import manifest from "../../package.json" with { type: "json" };
import { idleModeOfMake } from "../process/makeflags.ts";
import { describeError, errorLine, warningLine } from "../report/errors.ts";
import { print } from "../report/streams.ts";
import { setColor } from "../report/style.ts";
import { FlowError } from "../util/errors.ts";
import { didYouMean } from "../util/suggest.ts";
import type { FlagName } from "./flags.ts";
import { type Invocation, readInvocation } from "./invocation.ts";
import { type CommandInfo, commandNamed, COMMANDS, GLOBAL_FLAGS } from "./table.ts";
import { unheededIn } from "./unheeded.ts";

const WRONG_USAGE = 2;

function checkUsage(name: string, info: CommandInfo, { flags, operands, parameters }: Invocation): void {
  const see = `\nSee \`flow ${name} --help\`.`;
  const foreign = (Object.keys(flags) as FlagName[]).find((flag) =>
    !info.flags.includes(flag) && !GLOBAL_FLAGS.includes(flag)
  );
  if (foreign) throw new FlowError(`flow ${name} does not take --${foreign}${see}`);
  const most = info.operands === "" ? 0 : info.operands.includes("…") ? Infinity : 1;
  const extra = operands[most] ?? (most < Infinity ? Object.keys(parameters).map((key) => `${key}=…`)[0] : undefined);
  if (extra !== undefined) throw new FlowError(`flow ${name} does not take ${extra}${see}`);
  if (info.choices && !info.choices.includes(operands[0]!)) {
    throw new FlowError(
      `flow ${name} needs one of ${info.choices.join(", ")}${didYouMean(operands[0] ?? "", info.choices)}`,
    );
  }
}

/** To ninja and many others -v means verbose, and a build that was asked for must not seem to have succeeded. */
function printVersion({ command, flags }: Invocation, args: readonly string[]): void {
  const asksForMore = command || Object.keys(flags).some((name) => !["version", "color", "no-color"].includes(name));
  if (asksForMore && !args.includes("--version")) {
    throw new FlowError("-v prints flow's version, and does nothing else\nTo see the commands as they run, use -d.");
  }
  print(`flow ${manifest.version}`);
}

async function dispatch(args: readonly string[]): Promise<number | void> {
  // What the completion scripts call, with a command line that is not finished.
  if (args[0] === "--complete") return await (await import("./complete.ts")).complete(args.slice(1));
  const invocation = readInvocation(args);
  const { command = "run", flags } = invocation;
  if (flags.color || flags["no-color"]) setColor(!flags["no-color"]);
  if (flags.version) return printVersion(invocation, args);
  const info = commandNamed(command);
  if (!info) throw await (await import("./unknown.ts")).unknownCommand(invocation);
  if (flags.help) {
    const operands = invocation.command ? [command] : [];
    return await (await COMMANDS.help!.load()).default({ ...invocation, operands });
  }
  checkUsage(command, info, invocation);
  print(unheededIn(invocation).map(warningLine), "stderr");
  // Each command that changes files takes --silent.
  const mode = info.flags.includes("silent") ? idleModeOfMake() : undefined;
  if (!mode) return await (await info.load()).default(invocation);
  const flag = mode === "-n" ? "dry-run" : "question";
  if (mode !== "-t" && info.flags.includes(flag)) {
    return await (await info.load()).default({ ...invocation, flags: { ...flags, [flag]: true } });
  }
  print(`flow ${command} does nothing under make ${mode}`, "stderr");
  return mode === "-q" ? 1 : 0;
}

/** Runs a command line, and gives the exit status. */
export async function main(args: readonly string[]): Promise<number> {
  try {
    return await dispatch(args) ?? 0;
  } catch (error) {
    print(errorLine(describeError(error)), "stderr");
    if (error instanceof Error && (args.includes("-d") || args.includes("--debug"))) print(error.stack ?? "", "stderr");
    return WRONG_USAGE;
  }
}
