// Tools that keep an account of their work beside their outputs, and write only what has changed by that account.
//
// flow clears a step's outputs before it runs, and such a tool then leaves them incomplete. Its account is not flow's to
// touch, since a file that looks the same may be a database, or the state of a deployment. So the step fails.
import { basename, extname } from "@std/path";
import type { SideEffects } from "../../decide/reads/observed.ts";
import { LOCK_FILES } from "../../decide/reads/packages.ts";
import { isDeclared, type Subject } from "../../decide/reads/subject.ts";
import { discoveredNamesOf } from "../../decide/seal.ts";
import { outputsOf } from "../../decide/world.ts";
import type { Disk } from "../../disk/disk.ts";
import { isExcluded } from "../../graph/producers.ts";
import type { StepState } from "../../store/states.ts";
import { decode } from "../../util/bytes.ts";
import { NONE } from "../../util/collections.ts";
import { StepError } from "../../util/errors.ts";
import { isOutside, parentOf } from "../../util/paths.ts";
import { changeNotes, notesOf } from "./notes.ts";

/** The one account that is known to be no more than a cache, and so may be set aside while the step runs. */
function isDisposable(path: string): boolean {
  return path.endsWith(".tsbuildinfo") && !isOutside(path);
}

/** Bundlers put a hash in a file's name. Under another hash, it is still the same output. */
function withoutHash(path: string): string {
  return path.replace(/[.-][\w-]{8,}(?=(?:\.\w+)+$)/, "");
}

function stemOf(path: string): string {
  return basename(path).replace(/(?<=.)\..*/s, "");
}

function trackedByGit(disk: Disk): string[] {
  try {
    const git = new Deno.Command("git", { args: ["ls-files", "-z"], cwd: disk.root, stderr: "null" });
    return decode(git.outputSync().stdout).split("\0");
  } catch {
    return []; // There is no git.
  }
}

/** For one try at a command with outputs. */
export class StateCheck {
  /** `usersFiles` are among its outputs. `hasBase` tells that it builds on the whole of its last result. */
  constructor(
    readonly subject: Subject,
    readonly last: StepState | undefined,
    readonly usersFiles: readonly string[],
    readonly hasBase: boolean,
  ) {}

  /** The files to hide from this try. */
  get toSetAside(): string[] {
    const state = this.hasBase ? NONE : notesOf(this.subject).state ?? NONE;
    return state.filter((path) => isDisposable(path) && this.#isUndeclared(path));
  }

  #isUndeclared(path: string): boolean {
    return !isDeclared(this.subject, path) && !isExcluded(path, this.subject.task.node.inputExcludes);
  }

  #hasRead(path: string): boolean {
    const access = this.subject.findings.touched.get(path);
    return !!access?.isRead && access.before === "file" && this.#isUndeclared(path);
  }

  /** TypeScript's accounts that it has built on. One that it only copies, or that is another step's, is an input. */
  #disposablesRead(): string[] {
    const { world: { cache, ids }, task, findings: { touched } } = this.subject;
    return [...touched.keys()].filter((path) =>
      isDisposable(path) && this.#hasRead(path) && !/node_modules\/[^.]/.test(path) &&
      !cache.ledger.get(path) &&
      (cache.byproducts.get(path)?.step ?? ids.of(task)) === ids.of(task) &&
      (touched.get(path)!.write || touched.keys().some((other) => /\btsconfig[^/]*\.json$/.test(other)))
    );
  }

  /**
   * Of files that it has read and rewritten, those that are not plainly sources, as a formatter's are. A source is in a
   * folder that the step has gone through, or in git, or is a lock file.
   */
  #withoutSources(paths: readonly string[]): string[] {
    const { world: { disk }, findings: { touched } } = this.subject;
    const isLock = (path: string) => path.endsWith(".lock") || LOCK_FILES.some((name) => path.endsWith(name));
    const isAmongSources = (path: string) =>
      path.includes("/") && !/(?:^|\/)\./.test(path) && touched.get(parentOf(path))?.isListed &&
      touched.keys().some((other) =>
        other !== path && parentOf(other) === parentOf(path) && extname(other) === extname(path)
      );
    const doubtful = new Set(paths.filter((path) => !isLock(path) && !isAmongSources(path)));
    return doubtful.size > 0 ? [...doubtful.difference(new Set(trackedByGit(disk)))] : [];
  }

  /** The outputs from before, where the state is older than the notes. */
  #earlierOutputs(): readonly string[] | undefined {
    const entries = this.last?.status === "succeeded" ? this.last.result.outputs : NONE;
    const paths = [...entries.filter(({ kind }) => kind !== "folder").map(({ path }) => path), ...this.usersFiles];
    return paths.length > 0 ? paths : undefined;
  }

  /** An output that the account may know of, that is not there now, and whose source has not gone. */
  #findLeftOut(accounted: readonly string[], present: readonly string[]): string | undefined {
    const { world, task } = this.subject;
    const facts = [...discoveredNamesOf(world, task), ...this.last?.status === "succeeded" ? this.last.facts : NONE];
    const sources = facts.filter(([kind]) => kind === "read" || kind === "input").map(([, path]) => path);
    const gone = sources.filter((path) => !world.disk.stat(path) && !this.subject.findings.touched.has(path));
    const [there, excused] = [new Set(present.map(withoutHash)), new Set(gone.map(stemOf))];
    return accounted.find((path) => !there.has(withoutHash(path)) && !excused.has(stemOf(path)));
  }

  /**
   * Notes the step's state. After a success it throws if the outputs may be incomplete, or gives a file that is to be
   * set aside in another try.
   */
  conclude({ state, foreign, byproducts }: SideEffects, hasSucceeded: boolean): string | undefined {
    const { subject, subject: { world, world: { disk }, task, findings: { touched } } } = this;
    const notes = notesOf(subject);
    const outputs = outputsOf(world, task);
    // A file that is named and left out fails the step anyway.
    const isOpen = outputs.specs.some(({ path, isGlob }) => isGlob || disk.follow(path)?.kind === "folder");
    const suspected = notes.accounted ? NONE : notes.state?.filter((path) => this.#hasRead(path)) ?? NONE;
    const present = outputs.list().filter((path) => disk.stat(path)?.kind !== "folder");
    // What an output is named after is its source.
    const stems = new Set(foreign.length > 0 ? present.map(stemOf) : NONE);
    const unknown = isOpen ? this.#withoutSources(foreign.filter((path) => !stems.has(stemOf(path)))) : NONE;
    // What lies outside the root is the account of another package's outputs, which flow has not cleared.
    const used = [...new Set([...state, ...unknown, ...suspected])].filter((path) => !isOutside(path));
    const disposables = this.#disposablesRead();
    const lookedFor = byproducts.filter((path) => touched.get(path)!.isLookedUp && disk.stat(path)?.kind === "file");
    const kept = [...new Set([...used, ...disposables, ...lookedFor, ...byproducts.filter(isDisposable)])];
    if (kept.length === 0) {
      return void (hasSucceeded && changeNotes(subject, { state: undefined, accounted: undefined }));
    }

    const accounted = used.length === 0
      ? NONE
      : notes.accounted ?? (suspected.length > 0 ? undefined : this.#earlierOutputs());
    const leftOut = accounted && this.#findLeftOut(accounted, present);
    const isPartial = !this.hasBase && (accounted ? leftOut !== undefined : isOpen);
    const isWhole = hasSucceeded && !isPartial;
    changeNotes(subject, {
      state: kept,
      accounted: isWhole ? present : accounted && [...new Set([...accounted, ...present])],
    });
    if (!hasSucceeded || this.hasBase) return;
    const fresh = disposables.find((path) => !notes.state?.includes(path));
    if (fresh || !isPartial) return fresh;
    throw this.#refusal(used[0]!, leftOut);
  }

  #refusal(path: string, leftOut: string | undefined): StepError {
    const [quoted, excluded] = [path, `!${path}`].map((text) => JSON.stringify(text));
    return new StepError(
      leftOut
        ? `its outputs may be incomplete: it keeps state in ${path}, and has not written ${leftOut} again\n` +
          `Add .outputs(${quoted}), or .inputs(${excluded}) if that file does not matter.`
        : `its outputs may be incomplete: it has rewritten ${path}, and may keep state there from before flow\n` +
          `If that is a source, add .inputs(${quoted}). If it is the tool's own, delete it once and add .outputs(${quoted}).`,
    );
  }
}
