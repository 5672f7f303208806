import { closure, isTask, predecessorsOf, successorsOf, type Task, type Vertex } from "../graph/task.ts";
import { nextTurn, sleep } from "../util/timers.ts";
import { executorOf } from "../runners/attempt.ts";
import type { Status } from "../runners/events.ts";
import { prioritiesOf } from "./priorities.ts";
import type { Session } from "./session.ts";
import { type Share, type Slot, Slots } from "./slots.ts";

/** What the scheduler has done with each selected step: exactly one of `glance`, `perform` and `skip` settles it. */
export interface Worker {
  /** True if the step is fresh, and so needs no slot. */
  glance(task: Task): boolean;
  /** Never rejects. A step that it gives as skipped is still to be passed to `skip`. */
  perform(task: Task, slot: Slot): Promise<Status>;
  skip(task: Task): void;
}

const FINE = 0;
/** It has no result, but steps that only come after it may go on. */
const EXCUSED = 1;
const BROKEN = 2;

/** While the steps in focus get under way, the others are looked at a few at a time. */
const HEAD_START_MS = 5;
const GLANCES_IN_A_TURN = 200;

const TERMINAL = { name: "\0terminal", size: 1, weight: 1 };

/** Decides what may start. It knows nothing of whether a step must run. */
export class Scheduler {
  #unsettled: number;
  #ready: Vertex[] = [];
  readonly #waitingFor: Int32Array;
  readonly #states: Uint8Array;
  readonly #successors: (vertex: Vertex) => Vertex[];
  readonly #slots: Slots;
  readonly #priorityOf: (task: Task) => number;
  readonly #done = Promise.withResolvers<void>();

  constructor(readonly session: Session, readonly worker: Worker) {
    const { vertices } = session.plan;
    this.#unsettled = vertices.length;
    this.#waitingFor = new Int32Array(vertices.length);
    this.#states = new Uint8Array(vertices.length);
    this.#successors = successorsOf(vertices);
    this.#slots = new Slots(session.jobs);
    this.#priorityOf = prioritiesOf(session);
    for (const vertex of vertices) {
      if ((this.#waitingFor[vertex.index] = predecessorsOf(vertex).length) === 0) this.#ready.push(vertex);
    }
  }

  async run(): Promise<void> {
    const { focus } = this.session.options;
    const urgent = focus?.size ? closure(focus, predecessorsOf) : undefined;
    const later = urgent ? this.#ready.filter((vertex) => !urgent.has(vertex)) : [];
    if (urgent) this.#ready = this.#ready.filter((vertex) => urgent.has(vertex));
    for (let at = 0;; at += GLANCES_IN_A_TURN) {
      this.#advance();
      this.#slots.dispatch();
      if (at >= later.length) return await this.#done.promise;
      await (at === 0 ? sleep(HEAD_START_MS) : nextTurn());
      this.#ready = later.slice(at, at + GLANCES_IN_A_TURN);
    }
  }

  #settle(vertex: Vertex, state: number): void {
    this.#states[vertex.index] = state;
    for (const next of this.#successors(vertex)) {
      if (state === BROKEN) this.#states[next.index] = BROKEN;
      else if (state === EXCUSED && (next.needs.includes(vertex as Task) || next.guesses.includes(vertex as Task))) {
        this.#states[next.index] ||= EXCUSED;
      }
      if (--this.#waitingFor[next.index]! === 0) this.#ready.push(next);
    }
    if (--this.#unsettled === 0) this.#done.resolve();
  }

  #advance(): void {
    if (this.#unsettled === 0) this.#done.resolve();
    for (let at = 0; at < this.#ready.length; at++) {
      const vertex = this.#ready[at]!;
      const state = this.#states[vertex.index]!;
      if (!isTask(vertex) || !this.session.isSelected(vertex)) this.#settle(vertex, state);
      else if (state !== FINE || !this.session.mayStart) this.#skip(vertex, state);
      else if (this.worker.glance(vertex)) this.#settle(vertex, FINE);
      else this.#queue(vertex);
    }
    this.#ready.length = 0;
  }

  #skip(task: Task, state: number): void {
    this.worker.skip(task);
    this.#settle(task, state || BROKEN);
  }

  #queue(task: Task): void {
    const { policy, command } = task.node;
    const { localJobs } = this.session.options;
    const { isRemote } = executorOf(this.session, task);
    const weight = isRemote ? 1 : policy.cpus ?? 1;
    const pools: Share[] = policy.pool ? [{ ...policy.pool, weight: 1 }] : [];
    if (command?.interactive) pools.push(TERMINAL);
    if (localJobs && !isRemote) pools.push({ name: "\0here", size: localJobs, weight: Math.min(weight, localJobs) });
    const claim = { priority: this.#priorityOf(task), order: task.index, weight, pools };
    this.#slots.request(claim, (slot) => void this.#start(task, slot).catch(this.#done.reject));
  }

  async #start(task: Task, slot: Slot): Promise<void> {
    // The await also keeps a long queue of skipped steps off the call stack.
    const status = await (this.session.mayStart ? this.worker.perform(task, slot) : "skipped");
    if (status === "skipped") this.#skip(task, BROKEN);
    else if (status !== "failed") this.#settle(task, FINE);
    else this.#settle(task, task.node.policy.onFail === "continue" ? EXCUSED : BROKEN);
    this.#advance();
    slot.release();
  }
}
