import { type Contender, writeFiles } from "./measure.ts";

/** What every case is given. */
export class Setting {
  readonly jobs = navigator.hardwareConcurrency;

  /** `isTiny` only shows that the benchmark still works. */
  constructor(readonly home: string, readonly flow: string, readonly isTiny: boolean) {}

  size(full: number, tiny: number): number {
    return this.isTiny ? tiny : full;
  }

  get quickRuns(): number {
    return this.size(15, 1);
  }

  get slowRuns(): number {
    return this.size(3, 1);
  }

  /** A tool in a folder of its own, with these files. */
  contender(workload: string, name: string, files: Record<string, string>, command?: string[]): Contender {
    const folder = `${this.home}/${workload}-${name.replace(/\W/g, "_")}`;
    writeFiles(folder, files);
    return {
      name,
      folder,
      command: command ?? [...name === "flow" ? [this.flow, "run"] : name.split(" "), `-j${this.jobs}`],
    };
  }
}

export function range(count: number): number[] {
  return Array.from({ length: count }, (_, at) => at);
}

export function buildfile(body: string): Record<string, string> {
  const imports = 'import { depfile, glob, graph, input, output, sh, step } from "flow";';
  return { "buildfile.ts": `${imports}\nexport const build = graph(() => {\n${body}\n});\n` };
}

/** One command, for the tools that list each. */
export interface Rule {
  readonly output: string;
  readonly inputs: readonly string[];
  readonly command: string;
  readonly depfile?: string;
}

export function ninjaFile(rules: readonly Rule[]): Record<string, string> {
  const builds = rules.map(({ output, inputs, command, depfile }) =>
    `build ${output}: run ${inputs.join(" ")}\n  line = ${command}\n${
      depfile ? `  depfile = ${depfile}\n  deps = gcc\n` : ""
    }`
  );
  return { "build.ninja": `rule run\n  command = $line\n${builds.join("")}` };
}

/** make creates no folders, so they are made once as it starts, and not by every rule. */
export function makefile(rules: readonly Rule[]): Record<string, string> {
  const folders = [...new Set(rules.map(({ output }) => output.replace(/\/[^/]*$/, "")))];
  const taken = new Set(rules.flatMap(({ inputs }) => inputs));
  const lines = [
    `$(if $(wildcard ${folders[0]}),,$(shell mkdir -p ${folders.join(" ")}))`,
    `all: ${rules.map(({ output }) => output).filter((path) => !taken.has(path)).join(" ")}`,
    ...rules.map(({ output, inputs, command, depfile }) =>
      `${output}: ${inputs.join(" ")}\n\t${command}${depfile ? `\n-include ${depfile}` : ""}`
    ),
  ];
  return { Makefile: `${lines.join("\n")}\n` };
}
