// Loads a build.ninja. A command that builds has its generator write it anew first, if it is out of date.
import { NinjaProject } from "../ninja/project.ts";
import type { Choices } from "../project/settings.ts";
import { warningLine } from "../report/errors.ts";
import { print } from "../report/streams.ts";
import { runSelected } from "../run/run.ts";
import { FlowError } from "../util/errors.ts";
import type { Invocation } from "./invocation.ts";
import { actOn, statusOf } from "./runner.ts";

const MOST_ROUNDS = 10;

function versionOf({ manifest }: NinjaProject): string {
  return manifest.files.map((file) => {
    try {
      const { ino, size, mtime } = Deno.statSync(file);
      return `${ino} ${size} ${mtime?.getTime()}`;
    } catch {
      return "";
    }
  }).join();
}

async function regenerate(invocation: Invocation, project: NinjaProject): Promise<void> {
  const { flags: { jobs, debug, json }, startFolder } = invocation;
  const work = project.findWork({ names: project.madeFiles, selectors: {}, startFolder });
  // It is no part of the run that was asked for, so it has no summary, and no share in the trace or the JSON.
  const quiet = { ...invocation, flags: { jobs, debug, json, silent: true } };
  const status = await actOn(quiet, project, work, async (session) => statusOf(await runSelected(session)), {
    report: { isJson: false },
  });
  if (status > 128) Deno.exit(status);
  if (status !== 0) throw new FlowError(`${project.manifest.files[0]} could not be brought up to date`);
}

export async function openNinja(invocation: Invocation, file: string, choices: Choices): Promise<NinjaProject> {
  const { command = "run", flags } = invocation;
  const builds = ["run", "watch", "redo", "audit"].includes(command) && !flags["dry-run"] && !flags.question;
  for (let round = 0;; round++) {
    const project = await NinjaProject.load(file, choices, builds && command !== "redo");
    const name = project.manifest.files[0];
    if (!(builds ? project.mayBeOutdated : project.seemsOutdated)) return project;
    if (!builds) {
      print(warningLine(`${name} may be out of date, and a run would have it written anew first`), "stderr");
      return project;
    }
    if (round === MOST_ROUNDS) {
      throw new FlowError(
        `${name} is still out of date after it was written ${MOST_ROUNDS} times\n` +
          "One of its inputs may be missing, or have a time in the future.",
      );
    }
    const before = versionOf(project);
    await regenerate(invocation, project);
    if (versionOf(project) === before) return project;
  }
}
