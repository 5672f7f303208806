// Settles whose the words after `--` are: a builder's, if one calls args(), and else more targets and parameters.
import { ARGS } from "../api/param.ts";
import { program } from "../api/program.ts";
import type { Project } from "../project/project.ts";
import { hostFor } from "../project/settings.ts";
import { linksFor, parametersOf, type WorkRequest } from "../project/targets.ts";
import { FlowError } from "../util/errors.ts";
import type { Invocation } from "./invocation.ts";

function asksForArgs(project: Project, request: WorkRequest): boolean {
  program.isSurveying = true;
  try {
    return parametersOf(linksFor(project, request)).has(ARGS);
  } catch {
    // Either the words are the targets, or the same error comes again when the graphs are built in earnest.
    return program.top.parameters.has(ARGS);
  } finally {
    program.isSurveying = false;
    project.forgetGraphs();
  }
}

/** The operands and parameters that are meant for flow. */
export function settleArgs(project: Project, invocation: Invocation): Invocation["beforeArgs"] {
  const { args, beforeArgs, parameters, flags, startFolder } = invocation;
  if (args.length === 0) return invocation;
  const setParameters = (given: Invocation["parameters"]) => {
    const { above } = hostFor(program.root, project.settings, { profile: flags.profile, parameters: given });
    program.host = { ...program.host, above };
  };
  program.args = args;
  setParameters(beforeArgs.parameters);
  if (!asksForArgs(project, { names: beforeArgs.operands, selectors: flags, startFolder })) {
    program.args = [];
    program.areArgsTaken = true;
    setParameters(parameters);
    return invocation;
  }
  const taken = [...program.top.parameters.keys()].find((name) => parameters[name] !== beforeArgs.parameters[name]);
  if (taken === undefined) return beforeArgs;
  throw new FlowError(
    `${taken}=… after -- is meant for args(), but the top of the buildfile has read it as a parameter\n` +
      `Call param("${taken}") inside a builder.`,
  );
}
