// Decides what may start. It knows nothing of files, or of whether a step must run.
import { closure, isTask, predecessorsOf, successorsOf, type Task, type Vertex } from "../graph/task.ts";
import { NONE, pushTo } from "../util/collections.ts";
import { nextTurn, sleep } from "../util/timers.ts";
import { type Claim, type Slot, Slots } from "./slots.ts";

/** With "again", the step is to have another turn, once all that it now waits for is done. */
export type Verdict = "done" | "failed" | "skipped" | "again";

export interface Worker {
  /** True if the step has nothing to do, and so needs no slot. */
  settlesAtOnce(task: Task): boolean;
  /** Never rejects. A step that it gives as skipped is still to be passed to `skip`. */
  perform(task: Task, slot: Slot): Promise<Verdict>;
  skip(task: Task): void;
  /** True if the step only holds the place of others, which `open` declares. */
  standsIn?(task: Task): boolean;
  /** Changes the plan and calls `replan` before it first waits. Nothing new starts until it is done. Never rejects. */
  open?(standIns: readonly Task[]): Promise<void>;
}

/** What is to be scheduled. After a change to any of it during the run, call `replan`. */
export interface Agenda {
  /** In order, and numbered so. */
  readonly vertices: readonly Vertex[];
  readonly jobs: number;
  /** False once nothing more is to start. */
  readonly mayStart: boolean;
  isSelected(task: Task): boolean;
  claimOf(task: Task): Claim;
  /** A step that all later ones in the order wait for, however it ends. "alone" also waits for all earlier ones. */
  barrierOf(task: Task): "first" | "alone" | undefined;
  /** Steps that are known to have work. They get under way before the others are looked at. */
  readonly focus?: ReadonlySet<Task>;
}

const WAITING = 0;
/** It has asked for a slot, or has one. */
const AT_WORK = 1;
const SETTLED = 2;

const FINE = 0;
/** It has no result, but steps that only come after it may go on. */
const EXCUSED = 1;
const BROKEN = 2;

/** While the steps in focus get under way, the others are looked at a few at a time. */
const HEAD_START_MS = 5;
const LOOKS_IN_A_TURN = 200;

export class Scheduler {
  #vertices: readonly Vertex[] = NONE;
  #phases = new Uint8Array();
  #health = new Uint8Array();
  /** Gates and unselected steps only pass the order on, so they have no turn, and are worked out anew. */
  #hadTurn = new Uint8Array();
  #waitingFor = new Int32Array();
  #successors: (vertex: Vertex) => Vertex[] = () => [];
  #behindBarrier = new Map<Vertex, Vertex[]>();
  #unsettled = 0;
  #atWork = 0;
  #isOpening = false;
  #ready: Vertex[] = [];
  /** Ready too, but out of focus. */
  #later: Vertex[] = [];
  readonly #slots: Slots;
  #done = Promise.withResolvers<void>();

  constructor(readonly agenda: Agenda, readonly worker: Worker) {
    this.#slots = new Slots(agenda.jobs);
  }

  hasSettled(task: Task): boolean {
    return this.#phases[task.index] === SETTLED;
  }

  /** Takes up new steps, edges and selections. Steps keep how far they have come, but those in `again`. */
  replan(again: ReadonlySet<Vertex> = new Set()): void {
    const { vertices } = this.agenda;
    const [phases, health] = [new Uint8Array(vertices.length), new Uint8Array(vertices.length)];
    this.#vertices.forEach((vertex, at) => {
      if (this.#hadTurn[at] === 0 || again.has(vertex) || vertices[vertex.index] !== vertex) return;
      phases[vertex.index] = this.#phases[at]!;
      if (this.#phases[at] === SETTLED) health[vertex.index] = this.#health[at]!;
    });
    [this.#vertices, this.#phases, this.#health, this.#hadTurn] = [vertices, phases, health, phases.slice()];
    this.#waitingFor = new Int32Array(vertices.length);
    this.#successors = successorsOf(vertices);
    this.#behindBarrier = new Map();
    [this.#ready, this.#later, this.#unsettled] = [[], [], 0];
    this.#addBarriers();
    for (const vertex of vertices) {
      this.#waitingFor[vertex.index]! += predecessorsOf(vertex).length;
      if (phases[vertex.index] !== SETTLED) this.#unsettled++;
      if (phases[vertex.index] === WAITING && this.#waitingFor[vertex.index] === 0) this.#ready.push(vertex);
    }
    for (const vertex of vertices) if (phases[vertex.index] === SETTLED) this.#release(vertex);
  }

  #addBarriers(): void {
    const wait = (task: Task, before: Task) => {
      pushTo(this.#behindBarrier, before, task);
      this.#waitingFor[task.index]!++;
    };
    let barrier: Task | undefined;
    let since = 0;
    const isSelected = (vertex: Vertex): vertex is Task => isTask(vertex) && this.agenda.isSelected(vertex);
    for (const task of this.#vertices) {
      if (!isSelected(task)) continue;
      if (barrier) wait(task, barrier);
      const kind = this.agenda.barrierOf(task);
      if (kind) barrier = task;
      if (kind !== "alone") continue;
      for (const before of this.#vertices.slice(since, task.index).filter(isSelected)) wait(task, before);
      since = task.index;
    }
  }

  /** Settles once every step has. It may be called again, with steps that are to have another turn. */
  async run(again?: ReadonlySet<Vertex>): Promise<void> {
    this.#done = Promise.withResolvers();
    this.replan(again);
    const { focus } = this.agenda;
    if (focus?.size) {
      const urgent = closure(focus, predecessorsOf);
      this.#later = this.#ready.filter((vertex) => !urgent.has(vertex)).reverse();
      this.#ready = this.#ready.filter((vertex) => urgent.has(vertex));
    }
    for (let isFirst = true;; isFirst = false) {
      this.#advance();
      this.#slots.dispatch();
      if (this.#later.length === 0) return await this.#done.promise;
      await (isFirst ? sleep(HEAD_START_MS) : nextTurn());
      this.#ready.push(...this.#later.splice(-LOOKS_IN_A_TURN).reverse());
    }
  }

  #unblock(next: Vertex): void {
    if (--this.#waitingFor[next.index]! === 0 && this.#phases[next.index] === WAITING) this.#ready.push(next);
  }

  /** Lets the vertices behind a settled one know. */
  #release(vertex: Vertex): void {
    const health = this.#health[vertex.index];
    for (const next of this.#successors(vertex)) {
      const isAffected = health === BROKEN ||
        (health === EXCUSED && (next.needs.includes(vertex as Task) || next.guesses.includes(vertex as Task)));
      if (isAffected && this.#phases[next.index] !== SETTLED) {
        this.#health[next.index] = Math.max(this.#health[next.index]!, health);
      }
      this.#unblock(next);
    }
    if (this.#behindBarrier.size > 0) this.#behindBarrier.get(vertex)?.forEach((next) => this.#unblock(next));
  }

  #settle(vertex: Vertex, health: number): void {
    this.#phases[vertex.index] = SETTLED;
    this.#health[vertex.index] = health;
    this.#unsettled--;
    this.#release(vertex);
  }

  #advance(): void {
    if (this.#isOpening) return;
    const { agenda, worker } = this;
    const standIns: Task[] = [];
    // By index, since settling adds to the list.
    for (let at = 0, ready = this.#ready; at < ready.length; at++) {
      const vertex = ready[at]!;
      const health = this.#health[vertex.index]!;
      if (!isTask(vertex) || !agenda.isSelected(vertex)) {
        this.#settle(vertex, health);
        continue;
      }
      this.#hadTurn[vertex.index] = 1;
      if (health !== FINE || !agenda.mayStart) this.#skip(vertex, health);
      else if (worker.standsIn?.(vertex)) standIns.push(vertex);
      // With one job, an earlier step that is still queued may yet change what this one would find.
      else if ((agenda.jobs > 1 || this.#atWork === 0) && worker.settlesAtOnce(vertex)) this.#settle(vertex, FINE);
      else this.#queue(vertex);
    }
    this.#ready.length = 0;
    if (standIns.length > 0) this.#open(standIns).catch(this.#done.reject);
    else if (this.#unsettled === 0) this.#done.resolve();
  }

  async #open(standIns: readonly Task[]): Promise<void> {
    this.#isOpening = true;
    await this.worker.open!(standIns);
    this.#isOpening = false;
    this.#advance();
    this.#slots.dispatch();
  }

  #skip(task: Task, health: number): void {
    this.worker.skip(task);
    this.#settle(task, health || BROKEN);
  }

  #queue(task: Task): void {
    this.#phases[task.index] = AT_WORK;
    this.#atWork++;
    this.#slots.request(this.agenda.claimOf(task), (slot) => void this.#start(task, slot).catch(this.#done.reject));
  }

  async #start(task: Task, slot: Slot): Promise<void> {
    const { agenda, worker } = this;
    // The await also keeps a long queue of steps with nothing to do off the call stack.
    await undefined;
    let verdict: Verdict;
    if (!agenda.mayStart || this.#health[task.index] !== FINE) verdict = "skipped";
    else if (this.#waitingFor[task.index]! > 0) verdict = "again";
    else verdict = agenda.jobs === 1 && worker.settlesAtOnce(task) ? "done" : await worker.perform(task, slot);
    this.#atWork--;
    if (verdict === "again") {
      this.#phases[task.index] = WAITING;
      if (this.#waitingFor[task.index] === 0) this.#ready.push(task);
    } else if (verdict === "skipped") this.#skip(task, this.#health[task.index]!);
    else if (verdict === "done") this.#settle(task, FINE);
    else this.#settle(task, task.node.policy.onFail === "continue" ? EXCUSED : BROKEN);
    this.#advance();
    slot.release();
  }
}
