// Finds out what one try at a cached step reads, from every source that there is, and keeps what that teaches.
import type { Fact } from "../store/result.ts";
import { LIMITS } from "../util/limits.ts";
import type { Scope } from "../graph/scope.ts";
import { noteByproduct } from "../workspace/byproducts.ts";
import { addDepfile } from "../decide/reads/depfiles.ts";
import { addVariables } from "../decide/reads/environment_reads.ts";
import { Findings } from "../decide/reads/findings.ts";
import { addPrograms, type SideEffects, sortTouched } from "../decide/reads/observed.ts";
import { commandIn, obstacleTo, PLAIN_UTILITY, whyLeftOut } from "../decide/reads/observing.ts";
import { findLeftOut, isDisposable, withoutSources } from "../decide/reads/state.ts";
import { addObserved, addRecorded } from "../decide/reads/touched.ts";
import { kindAt, Words } from "../decide/reads/words.ts";
import { findInstalled } from "../decide/installed.ts";
import type { Assessment } from "../decide/key.ts";
import { discoveredNamesOf, summarize } from "../decide/seal.ts";
import { isLitter } from "../disk/litter.ts";
import { isExcluded } from "../graph/producers.ts";
import type { Task } from "../graph/task.ts";
import { localModulesOf } from "../imports/scan.ts";
import { load } from "../process/observe/loading.ts";
import { stampOf } from "../process/observe/observation.ts";
import { USES_RING } from "../process/observe/protocol.ts";
import { whyUnobservable } from "../process/observe/support.ts";
import type { Attempt } from "../runners/attempt.ts";
import { fingerprintOf } from "../store/fingerprint.ts";
import type { StepNotes } from "../store/notes.ts";
import type { Snapshot } from "../store/states.ts";
import { NONE } from "../util/collections.ts";
import { StepError } from "../util/errors.ts";
import { ancestorsOf, canonical } from "../util/paths.ts";
import type { Clearing } from "../workspace/clearing.ts";
import type { Outputs } from "../workspace/outputs.ts";
import type { Session } from "./session.ts";
import { toFileUrl } from "@std/path";

/** The try was for nothing, and the next will go differently. */
export class StartAgain extends StepError {
  /** `obstacle` is why the next is not to be observed. */
  constructor(message: string, readonly obstacle?: string) {
    super(message, true);
  }
}

export class Inquiry {
  readonly findings = new Findings();
  /** Whether the step's commands are to be observed. */
  observes = false;
  readonly #command: string;
  readonly #declared: ReadonlySet<string>;
  readonly #touched = this.findings.touched;
  #notes: StepNotes;
  #effects: SideEffects | undefined;
  #words: Words | undefined;
  /** The stamps of the files that the words name, from before the run. */
  readonly #named = new Map<string, string | undefined>();
  #isLeftOut = false;
  #startsFromNothing = true;
  #outputsBefore: readonly string[] | undefined;

  /** `obstacle` is what has just stopped a try that was observed. */
  constructor(
    readonly session: Session,
    readonly task: Task,
    readonly assessment: Assessment | undefined,
    readonly outputs: Outputs,
    public obstacle: string | undefined,
  ) {
    this.#command = commandIn(assessment?.ingredients.facts ?? NONE);
    this.#declared = new Set(assessment?.ingredients.inputs.paths);
    this.#notes = assessment && session.cache.notes.get(outputs.id) || {};
  }

  #isOwn(path: string): boolean {
    return this.session.plan.producers.holding(path).some(({ node }) => node === this.task.node);
  }

  #stampAt(path: string): string | undefined {
    return kindAt(this.session.disk, path) === "file" ? stampOf(this.session.disk.follow(path)!) : undefined;
  }

  /** To be called once the outputs are cleared. `hasBase` tells that an incremental step builds on its last result. */
  prepare(before: Snapshot, hasBase: boolean, clearing: Clearing): void {
    const { session, session: { cache, disk }, task, task: { node } } = this;
    if (!this.assessment) return;
    const { last } = this.assessment;
    const usersFiles = Object.keys(before).filter((path) => before[path]![1] !== undefined);
    const why = whyLeftOut(session, task, this.#command);
    // Only observing can tell what even `cp` does to files of the user's.
    this.#isLeftOut = why !== undefined && !(why === PLAIN_UTILITY && usersFiles.length > 0 && !whyUnobservable());
    const known = this.#isLeftOut || session.force ? undefined : obstacleTo(session, task, this.#command);
    if (known?.command !== undefined) this.obstacle ??= known.why;
    this.observes = !this.#isLeftOut && !this.obstacle && cache.isWritable;

    this.#startsFromNothing = !hasBase && node.outputs.length > 0;
    const lastFiles = last?.status === "succeeded" ? last.result.outputs.filter(({ kind }) => kind !== "folder") : [];
    if (lastFiles.length + usersFiles.length > 0) {
      this.#outputsBefore = [...lastFiles.map(({ path }) => path), ...usersFiles];
    }
    for (const path of this.#startsFromNothing ? this.#notes.state ?? NONE : NONE) {
      if (isDisposable(path) && !this.#declared.has(path) && !this.#isOwn(path)) clearing.setAside(path);
    }

    if (!node.command || node.edge) return;
    this.#words = new Words(disk, node, this.#command, (path) => this.#declared.has(path) || this.#isOwn(path));
    for (const path of this.#words.paths) this.#named.set(path, this.#stampAt(path));
  }

  #addWords(isObserved: boolean, hasSucceeded: boolean): void {
    const { session: { plan, disk }, task, findings } = this;
    const written = [];
    for (const [path, stamp] of this.#named) {
      const now = this.#stampAt(path);
      const isMade = plan.producers.holding(path).length > 0;
      if (isExcluded(path, task.node.inputExcludes) || /(?:^|\/)\.flowcache\//.test(path)) continue;
      if (isObserved && (this.#touched.get(path)?.write || this.#effects?.byproducts.includes(path))) continue;
      if (isMade ? now ?? stamp ?? !(hasSucceeded || isObserved) : stamp && stamp === now) {
        findings.add({ kind: "read", name: path, met: stamp ?? "absent" });
      } else if (stamp && !isMade && !(now && isLitter(disk, path))) {
        // Unobserved, only a second change tells the command's own writing from an edit while it ran.
        if (isObserved || (now && !this.#notes.writtenWords?.includes(path))) {
          findings.add({ kind: "read", name: path, met: stamp });
        }
        if (!isObserved) written.push(path);
      } else if (now && !isMade && !isObserved) written.push(path);
    }
    this.#notes = { ...this.#notes, writtenWords: written.length > 0 ? written : undefined };
  }

  #addInProcess({ recording }: Attempt): void {
    const { session, session: { disk }, task, findings } = this;
    const captured = [load.ofModules];
    for (let scope: Scope | undefined = task.node.scope; scope; scope = scope.caller) {
      if (load.ofBuilders.has(scope)) captured.push(load.ofBuilders.get(scope)!);
    }
    for (const one of captured) {
      const [touched, loaded] = [new Map(), new Findings()];
      addRecorded(touched, disk, one);
      for (const path of touched.keys()) if (this.#touched.get(path)?.write) touched.delete(path);
      sortTouched(session, task, touched, new Set(), loaded);
      for (const finding of loaded.all) findings.add({ ...finding, isLoaded: true });
    }
    for (const one of [...captured, recording!]) {
      addVariables(one, findings);
      for (const path of [...one.workers].flatMap((path) => localModulesOf(toFileUrl(path).href))) {
        findings.add({ kind: "read", name: canonical(disk.root, path) });
      }
    }
  }

  /** A tool with an account of its own does not read again what it has read before, and nor does a server. */
  #carryOver(): void {
    const { session, task, findings } = this;
    for (const [kind, name] of discoveredNamesOf(session, task)) {
      if (kind === "read" && session.disk.stat(name) && !this.#touched.get(name)?.write) {
        findings.add({ kind, name, isGlimpse: true });
      } else if (kind === "program") findings.add({ kind, name });
    }
  }

  /** Reads the depfiles of a command that has succeeded. */
  addDepfiles({ reads }: Attempt): void {
    for (const [name, kind] of reads) this.findings.add({ kind, name });
    const { session: { disk }, task: { node } } = this;
    const guesses = (file: string) => [file, ...this.#declared, ...this.#named.keys()].flatMap(ancestorsOf);
    for (const file of node.command?.depfiles ?? NONE) {
      addDepfile(
        disk,
        file,
        this.#words?.folders ?? [node.command!.cwd],
        () => [...new Set(guesses(file))],
        this.findings,
      );
    }
  }

  /** To be called when the work has ended. After a success, it throws if the outputs may be incomplete. */
  conclude(attempt: Attempt, hasSucceeded: boolean): void {
    const { session, session: { disk, cache }, task, findings } = this;
    const { observations, recording } = attempt;
    const { edge } = task.node;
    if (!this.assessment || this.#effects) return;
    this.obstacle ??= attempt.unobserved;
    if (recording) addRecorded(this.#touched, disk, recording);
    for (const observation of observations) addObserved(this.#touched, disk, observation, edge?.sourceFolders());
    for (const scratch of [edge?.depfile, edge?.responseFile]) if (scratch) this.#touched.delete(scratch.path);
    if (recording) this.#addInProcess(attempt);
    const effects = this.#effects = sortTouched(session, task, this.#touched, this.#declared, findings);
    for (const path of effects.byproducts) noteByproduct(cache, this.outputs.id, path);
    for (const { programs, accesses } of observations) {
      addPrograms(session, task, programs, (path) => accesses.get(path)?.write !== undefined, findings);
    }
    this.#addWords(observations.length > 0, hasSucceeded);
    const run = { script: this.#command, observations, since: findings.since };
    for (const name of hasSucceeded ? findInstalled(session, task.node, run) : NONE) {
      findings.add({ kind: "installed", name });
    }
    const hasMemory = !this.#startsFromNothing && task.node.policy.incremental || effects.state.length > 0;
    if (observations.length > 0 && (hasMemory || observations.some(({ usedServer }) => usedServer))) this.#carryOver();

    const isRefused = whyUnobservable() !== undefined;
    const isTried = !this.#isLeftOut &&
      (!task.node.command || observations.length > 0 || (this.obstacle && !isRefused));
    if (isTried) findings.add({ kind: "observed", name: this.obstacle ?? "" });
    this.#noteObstacle(hasSucceeded, isRefused);
    if (!edge) this.#checkState(hasSucceeded);
  }

  /** For a run that leaves no result: what it has read still tells what to watch, and which steps to wait for. */
  keepNames(): void {
    const { session, findings } = this;
    if (findings.size === 0 || findings.size > LIMITS.discovered) return;
    const facts = [
      ...discoveredNamesOf(session, this.task),
      ...findings.all.map(({ kind, name }) => [kind, name] as const),
    ];
    const distinct = new Map(facts.map(([kind, name]): [string, Fact] => [`${kind} ${name}`, [kind, name, ""]]));
    session.cache.states.summaries.update(this.outputs.id, { discovered: summarize([...distinct.values()]) });
  }

  #mayBeState(path: string): boolean {
    const access = this.#touched.get(path)!;
    return (access.isRead || access.isLookedUp) && this.session.disk.stat(path)?.kind === "file";
  }

  #noteObstacle(hasSucceeded: boolean, isRefused: boolean): void {
    const { session, obstacle: why } = this;
    let unobserved = this.observes ? undefined : this.#notes.unobserved;
    if (isRefused && (why || whyLeftOut(session, this.task, this.#command) === whyUnobservable())) {
      if (why && !this.#notes.unobserved) {
        session.warn(
          undefined,
          `commands cannot be observed: ${why}\nDeclare the files that they read, and set observe: off in flow.yaml.`,
        );
      }
      unobserved = { why: whyUnobservable()! };
    } else if (why && (hasSucceeded || why !== USES_RING)) unobserved = { why, command: fingerprintOf(this.#command) };
    this.#notes = { ...this.#notes, unobserved };
    session.cache.notes.set(this.outputs.id, this.#notes);
  }

  /** Throws if the step's outputs may be only a part of what a build from nothing gives. */
  #checkState(hasSucceeded: boolean): void {
    const { session: { disk, cache }, task: { node }, outputs } = this;
    const { state, foreign, byproducts } = this.#effects!;
    if (node.outputs.length === 0 || this.#touched.size === 0) return;
    const wasRead = (path: string) =>
      this.#touched.get(path)!.isRead && !this.#declared.has(path) && !this.#isOwn(path);
    const isOthers = (path: string) =>
      (cache.byproducts.get(path)?.step ?? outputs.id) !== outputs.id || cache.ledger.get(path);
    const disposable = [...this.#touched.keys()].filter((path) =>
      isDisposable(path) && wasRead(path) && !isOthers(path) && this.#touched.get(path)!.before === "file"
    );
    const suspected = this.#notes.accounted
      ? NONE
      : (this.#notes.state ?? NONE).filter((path) =>
        this.#touched.has(path) && wasRead(path) && !isExcluded(path, node.inputExcludes)
      );
    const isOpen = outputs.specs.some(({ path, isGlob }) => isGlob || disk.follow(path)?.kind === "folder");
    const unknown = isOpen && foreign.length > 0 ? withoutSources(disk, foreign) : NONE;
    const used = [...new Set([...state.filter((path) => !foreign.includes(path)), ...unknown, ...suspected])];
    const kept = [...new Set([...used, ...disposable, ...byproducts.filter((path) => this.#mayBeState(path))])];
    if (kept.length === 0 && !this.#notes.state) return;

    const present = outputs.list().filter((path) => disk.stat(path)?.kind !== "folder");
    const accounted = used.length === 0
      ? NONE
      : this.#notes.accounted ?? (suspected.length > 0 ? undefined : this.#outputsBefore);
    const leftOut = accounted && findLeftOut(accounted, present);
    const isPartial = this.#startsFromNothing && used.length > 0 && (accounted ? leftOut !== undefined : isOpen);
    const isKnown = disposable.every((path) => this.#notes.state?.includes(path));
    const all = accounted && (isPartial || !hasSucceeded ? [...new Set([...accounted, ...present])] : present);
    cache.notes.set(outputs.id, {
      ...this.#notes,
      ...kept.length > 0 ? { state: kept, accounted: all } : { state: undefined, accounted: undefined },
    });
    if (!hasSucceeded || !this.#startsFromNothing) return;
    if (!isKnown) throw new StartAgain(`it has built on ${disposable[0]}, so it starts again without that`);
    if (!isPartial) return;
    const [path, quoted] = [used[0]!, JSON.stringify(used[0])];
    throw new StepError(
      `its outputs may be incomplete: it keeps state in ${path}, ` +
        (leftOut ? `and has not written ${leftOut} again\n` : "which no run that flow knows of has made\n") +
        `Add .outputs(${quoted})${cache.byproducts.get(path) ? "" : " and delete that file once"}. ` +
        `If it is a source, add .inputs(${quoted}); if it does not matter, .inputs(${JSON.stringify(`!${path}`)}).`,
    );
  }
}
