import { basename } from "@std/path";
import { BUILDFILE } from "../project/buildfile.ts";
import { editorTypes } from "../project/self.ts";
import { print } from "../report/streams.ts";
import type { Invocation } from "./invocation.ts";

const TYPES_FILE = "flow-env.d.ts";
const REFERENCE = `/// <reference path="./${TYPES_FILE}" />`;

const STARTER = `${REFERENCE}
import { graph, output, param, sh } from "flow";

// \`flow run\` builds this, and \`flow run name=Ada\` changes the parameter. A second run does nothing.
export const build = graph(() => {
  const greeting = sh\`echo Hello, \${param("name", "world")} > \${output("out/greeting.txt")}\`;
  return sh\`tr a-z A-Z < \${greeting} > \${output("out/loud.txt")}\`;
}, { description: "Write a greeting, and a loud one" });

// A step stands for its outputs. This one declares no files of its own, so it always runs.
export const show = graph(() => sh\`cat \${build()}\`, { description: "Print the loud greeting" });
`;

function create(path: string, text: string): boolean {
  try {
    Deno.writeTextFileSync(path, text, { createNew: true });
  } catch (error) {
    if (!(error instanceof Deno.errors.AlreadyExists)) throw error;
    print(`kept   ${path}, which is there already`);
    return false;
  }
  print(`wrote  ${path}`);
  return true;
}

export default function init({ flags }: Invocation): void {
  const buildfile = flags.file ?? BUILDFILE;
  const types = editorTypes();
  const isNew = create(buildfile, STARTER);
  create(buildfile.slice(0, -basename(buildfile).length) + TYPES_FILE, types);
  if (isNew) print("\nTry `flow run`, twice.");
  else if (!Deno.readTextFileSync(buildfile).includes(TYPES_FILE)) {
    print(`\nFor your editor, start ${buildfile} with:\n  ${REFERENCE}`);
  }
}
