import { print } from "../report/streams.ts";
import { columns, paint } from "../report/style.ts";
import { FlowError } from "../util/errors.ts";
import { didYouMean } from "../util/suggest.ts";
import { type Flag, type FlagName, FLAGS } from "./flags.ts";
import type { Invocation } from "./invocation.ts";
import { commandNamed, COMMANDS, GLOBAL_FLAGS } from "./table.ts";

function flagLines(names: readonly FlagName[]): string[] {
  return columns(names.map((name) => {
    const { short, value, optional, help }: Flag = FLAGS[name];
    return [`${short ? `-${short}, ` : "    "}--${name}${!value ? "" : optional ? `[=${value}]` : ` ${value}`}`, help];
  }));
}

function section(title: string, lines: readonly string[]): string[] {
  return lines.length > 0 ? ["", paint("bold", title), ...lines] : [];
}

function overview(): string[] {
  return [
    "flow runs the steps of a buildfile.ts in parallel, and skips or restores what is up to date.",
    ...section("Usage:", ["  flow [flags] <command> [target…] [name=value…]", "  `flow` alone is `flow run`."]),
    ...section("Commands:", columns(Object.entries(COMMANDS).map(([name, { summary }]) => [name, summary]))),
    ...section(
      "Flags of run, as in make:",
      flagLines(["jobs", "keep-going", "dry-run", "always-make", "silent", "question"]),
    ),
    ...section("Flags of every command:", flagLines(GLOBAL_FLAGS)),
    ...section("Example:", [`  ${COMMANDS.run!.example}`]),
    "",
    "`flow <command> --help` shows all the flags of a command. In a new project, start with `flow init`.",
  ];
}

export default function help({ operands: [name] }: Invocation): void {
  if (name === undefined) return print(overview());
  const info = commandNamed(name);
  if (!info) throw new FlowError(`${name} is not a command${didYouMean(name, Object.keys(COMMANDS))}`);
  print([
    `${info.summary}.`,
    ...section("Usage:", [`  flow ${name} ${info.operands}`.trimEnd()]),
    ...section("Flags:", flagLines(info.flags)),
    ...section("Flags of every command:", flagLines(GLOBAL_FLAGS)),
    ...section("Example:", [`  ${info.example}`]),
  ]);
}
