// Finds out what one try at a step reads, from every source that there is.
import { isBookkeeping, textOf } from "../../decide/edge_facts.ts";
import { findInstalled } from "../../decide/installed.ts";
import type { Assessment } from "../../decide/key.ts";
import { addDepfile } from "../../decide/reads/depfiles.ts";
import { Findings } from "../../decide/reads/findings.ts";
import { addInProcess } from "../../decide/reads/in_process.ts";
import { searchOf } from "../../decide/reads/include_path.ts";
import { addPrograms, sortTouched } from "../../decide/reads/observed.ts";
import { commandIn, obstacleTo, whyLeftOut } from "../../decide/reads/observing.ts";
import type { Subject } from "../../decide/reads/subject.ts";
import { addObserved, addRecorded, forgetGlimpsesOfGo } from "../../decide/reads/touched.ts";
import { discoveredNamesOf, summarize } from "../../decide/seal.ts";
import { addDistantReads } from "../../decide/toolchain.ts";
import type { Task } from "../../graph/task.ts";
import { GUESSES } from "../../process/observe/protocol.ts";
import { whyUnobservable } from "../../process/observe/support.ts";
import type { Attempt } from "../../runners/attempt.ts";
import { splitScript } from "../../shell/split.ts";
import { fingerprintOf } from "../../store/fingerprint.ts";
import type { Fact } from "../../store/result.ts";
import type { Snapshot } from "../../store/states.ts";
import { NONE } from "../../util/collections.ts";
import { StepError } from "../../util/errors.ts";
import { LIMITS } from "../../util/limits.ts";
import { ancestorsOf } from "../../util/paths.ts";
import { noteByproduct } from "../../workspace/byproducts.ts";
import type { Clearing } from "../../workspace/clearing.ts";
import type { Session } from "../session.ts";
import { warnOfBorrowed } from "./borrowed.ts";
import { NamedFiles } from "./named_files.ts";
import { changeNotes, notesOf } from "./notes.ts";
import { StateCheck } from "./state.ts";

const STARTS_UNSEEN = "it starts a program itself, so flow cannot see which files that reads\n" +
  "Add .inputs() for them, or start it with await sh`…`.execute(ctx).";

/** The try was for nothing, and the next will go differently. */
export class StartAgain extends StepError {
  /** `obstacle` is why the next is not to be observed. */
  constructor(message: string, readonly obstacle?: string) {
    super(message, true);
  }
}

export class Inquiry implements Subject {
  readonly findings = new Findings();
  readonly declared: ReadonlySet<string>;
  /** Whether the step's commands are to be observed. */
  observes = false;
  readonly #command: string;
  #whyLeftOut: string | undefined;
  #namedFiles: NamedFiles | undefined;
  #stateCheck: StateCheck | undefined;
  #isOver = false;

  /** Only a cached step has an `assessment`. `obstacle` is what has just stopped a try that was observed. */
  constructor(
    readonly world: Session,
    readonly task: Task,
    readonly assessment: Assessment | undefined,
    public obstacle: string | undefined,
  ) {
    this.#command = commandIn(assessment?.ingredients.facts ?? NONE);
    this.declared = new Set(assessment?.ingredients.inputs.paths);
  }

  /** To be called once the outputs are cleared. `hasBase` tells that an incremental step builds on its last result. */
  prepare(before: Snapshot, hasBase: boolean, clearing: Clearing): void {
    const { world, task, task: { node }, assessment } = this;
    if (!assessment) return;
    const usersFiles = Object.keys(before).filter((path) => before[path]![1] !== undefined);
    this.#whyLeftOut = whyLeftOut(world, task, this.#command, usersFiles.length > 0);
    const known = this.#whyLeftOut || world.force ? undefined : obstacleTo(world, task, this.#command);
    if (known?.command !== undefined) this.obstacle ??= known.why;
    this.observes = !this.#whyLeftOut && !this.obstacle && world.cache.isWritable;
    if (!node.command) return;
    if (this.observes && node.outputs.length > 0 && !node.edge) {
      this.#stateCheck = new StateCheck(this, assessment.last, usersFiles, hasBase);
      for (const path of this.#stateCheck.toSetAside) clearing.setAside(path);
    }
    if (!node.edge) this.#namedFiles = new NamedFiles(this, this.#command);
  }

  /** To be called when the work has ended. After a success, it throws if the outputs may be incomplete. */
  conclude({ observations, recording, unobserved }: Attempt, hasSucceeded: boolean): void {
    const { world, world: { disk, cache }, task, task: { node: { edge } }, findings: { touched } } = this;
    if (!this.assessment || this.#isOver) return;
    this.#isOver = true;
    this.obstacle ??= unobserved;
    if (recording) addRecorded(touched, disk, recording);
    for (const observation of observations) addObserved(touched, disk, observation, edge?.sourceFolders());
    if (edge && observations[0]) addDistantReads(touched, disk, observations[0]);
    if (edge) { for (const path of touched.keys()) if (isBookkeeping(edge, path)) touched.delete(path); }
    if (observations.length > 0) forgetGlimpsesOfGo(touched, this.#command, observations[0]!.programs);
    if (recording) addInProcess(this, recording);
    if (hasSucceeded && recording?.hasStarted && this.declared.size === 0) world.warn(task, STARTS_UNSEEN);
    const effects = sortTouched(this);
    if (hasSucceeded) warnOfBorrowed(world, task, effects.borrowed);
    for (const path of effects.byproducts) noteByproduct(cache, world.ids.of(task), path);
    for (const observation of observations) addPrograms(this, observation);
    this.#namedFiles?.conclude(!hasSucceeded && observations.length === 0);
    const run = { script: this.#command, observations, since: this.findings.since };
    for (const name of hasSucceeded ? findInstalled(world, task.node, run) : NONE) {
      this.findings.add({ kind: "installed", name });
    }
    const hasMemory = this.#stateCheck?.hasBase || effects.state.length + effects.foreign.length > 0;
    if (observations.some(({ usedServer }) => hasMemory || usedServer)) this.#carryOver();
    if (!this.#whyLeftOut || this.#whyLeftOut === whyUnobservable()) this.#noteObserving(hasSucceeded);
    const state = this.#stateCheck?.conclude(effects, hasSucceeded);
    if (state) throw new StartAgain(`it has built on ${state}, so it starts again without that`);
  }

  /** A tool with an account of its own does not read again what it has read before, and nor does a server. */
  #carryOver(): void {
    const { world, task, findings } = this;
    for (const [kind, name] of discoveredNamesOf(world, task)) {
      const isUntouched = kind === "read" && world.disk.stat(name) && !findings.touched.has(name);
      if (isUntouched || kind === "program" || kind === "listing") findings.add({ kind, name, isGlimpse: true });
    }
  }

  /** Marks the result as observed, or as one that cannot be, and remembers what has stood in the way. */
  #noteObserving(hasSucceeded: boolean): void {
    const { world, task: { node }, findings, obstacle } = this;
    const refusal = node.command && whyUnobservable();
    if (refusal) {
      const advice = "Declare the files that they read, and set observe: off in flow.yaml.";
      if (obstacle && !notesOf(this).unobserved) {
        world.warn(undefined, `commands cannot be observed: ${refusal}\n${advice}`);
      }
      return changeNotes(this, { unobserved: { why: refusal } });
    }
    findings.add({ kind: "observed", name: obstacle ?? "" });
    const isLasting = obstacle && (hasSucceeded || !GUESSES.includes(obstacle));
    changeNotes(this, { unobserved: isLasting ? { why: obstacle, command: fingerprintOf(this.#command) } : undefined });
  }

  /** Adds what a step that has succeeded says of itself, as in a depfile. */
  addReported({ reads }: Attempt): void {
    const { world: { disk }, task: { node, node: { command } }, findings } = this;
    for (const [name, kind] of reads) {
      // ninja's log of dependencies is written from an edge's headers.
      if (node.edge && kind === "depfile") findings.addHeader(name);
      else findings.add({ kind, name });
    }
    if (node.edge && reads.size > 0) {
      const words = splitScript(textOf(node), (name) => Deno.env.get(name)).flat();
      findings.add({ kind: "headers", name: searchOf(disk, words, [...reads.keys()]) });
    }
    const words = this.#namedFiles?.words;
    for (const file of command?.depfiles ?? NONE) {
      const guesses = () => [...new Set([file, ...this.declared, ...words?.paths ?? NONE].flatMap(ancestorsOf))];
      addDepfile(disk, file, words?.folders ?? [command!.cwd], guesses, findings);
    }
  }

  /** For a run that leaves no result: what it has read still tells what to watch, and which steps to wait for. */
  keepNames(): void {
    const { world, task, findings } = this;
    if (findings.size === 0 || findings.size > LIMITS.discovered || !this.assessment) return;
    const names = [...discoveredNamesOf(world, task), ...findings.all.map(({ kind, name }) => [kind, name] as const)];
    const distinct = new Map(names.map(([kind, name]): [string, Fact] => [`${kind} ${name}`, [kind, name, ""]]));
    world.cache.states.summaries.update(world.ids.of(task), { discovered: summarize([...distinct.values()]) });
  }
}
