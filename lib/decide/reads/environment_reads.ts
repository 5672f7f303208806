// The variables that a step's code has read, or that a depfile names.
import type { Node } from "../../graph/node.ts";
import { givenVariable, variableNames } from "../../process/observe/hooks.ts";
import type { Recording } from "../../process/observe/recording.ts";
import type { Findings } from "./findings.ts";

/** Stands for all variables, where code has gone through them. */
export const EVERY_VARIABLE = "=";

/** These only describe the terminal, or the run that flow is part of. */
const PASSING = new RegExp(
  "^(?:TERM|TERM_.*|TERMINFO.*|TERMINAL_EMULATOR|COLORTERM|COLORFGBG|(?:NO|FORCE)_COLOR|CLICOLOR.*|NODE_DISABLE_COLORS|" +
    "FORCE_HYPERLINK|COLUMNS|LINES|TMUX.*|STY|WINDOW|WINDOWID|(?:WT|VTE|ITERM|KITTY|KONSOLE|ALACRITTY|WEZTERM|GHOSTTY)_.*|" +
    "(?:SSH|GPG)_TTY|FLOW_(?:STEP_ID|RUNS?.*|OBSERVE)|MAKEFLAGS|MFLAGS|CARGO_MAKEFLAGS|MAKELEVEL)$",
);
/** A shell sets these by itself. They count only for code that asks for them by name. */
const SET_BY_SHELLS = /^(?:_|PWD|OLDPWD|SHLVL)$/;

export function addVariables({ variables, hasListedVariables }: Recording, findings: Findings): void {
  for (const name of variables.keys()) if (!PASSING.test(name)) findings.add({ kind: "env", name });
  if (hasListedVariables) findings.add({ kind: "env", name: EVERY_VARIABLE });
}

export function describeVariable({ policy }: Node, name: string): string | undefined {
  if (name !== EVERY_VARIABLE) return policy.env?.[name] ?? givenVariable(name);
  const names = variableNames().filter((name) => !PASSING.test(name) && !SET_BY_SHELLS.test(name)).sort();
  return JSON.stringify(names.map((name) => [name, givenVariable(name)]).filter(([, value]) => value !== undefined));
}
