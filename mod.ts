/**
 * flow: steps, graphs and a content-hash cache.
 *
 * ```ts
 * import { graph, input, output, sh } from "flow";
 *
 * export const build = graph(() => sh`cc ${input("main.c")} -o ${output("out/app")}`);
 * ```
 *
 * @module
 */
import "./lib/project/script.ts";

export { Command, sh, type Word } from "./lib/api/command.ts";
export { depfile, type FileMark, type Files, input, output } from "./lib/api/files.ts";
export { type Schema, step } from "./lib/api/function_step.ts";
export { glob } from "./lib/api/globs.ts";
export { type Builder, type Graph, graph, type GraphOptions } from "./lib/api/graph.ts";
export { later } from "./lib/api/later.ts";
export { args, param, words } from "./lib/api/param.ts";
export { type Runnable, type RunOptions, StepFailedError } from "./lib/api/running.ts";
export { outputOf, type Resolved, type Resolves, type Source } from "./lib/api/source.ts";
export { Step } from "./lib/api/step.ts";
export type { Context } from "./lib/runners/context.ts";
export type { CommandResult } from "./lib/decide/command_result.ts";
export type { Config } from "./lib/graph/config.ts";
export { setColor } from "./lib/report/style.ts";
export { CycleError, FlowError } from "./lib/util/errors.ts";
