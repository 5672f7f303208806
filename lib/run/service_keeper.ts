// Decides how long each service of a run stays up: until the steps after it are done, or for good if it is a goal.
import { isStandIn } from "../graph/growth.ts";
import { closure, isTask, successorsOf, type Task } from "../graph/task.ts";
import { onAbort } from "../util/timers.ts";
import type { Status } from "../runners/events.ts";
import { type RunningService, Services } from "../runners/services.ts";
import type { Session } from "./session.ts";

export interface ServiceReports {
  finish(task: Task, status: Status, millis: number): void;
  fail(task: Task, cause: unknown, millis: number): void;
}

export class ServiceKeeper {
  readonly #services: Services;
  /** The unfinished steps after each service. A service that is to stay has no entry. */
  readonly #users = new Map<Task, Set<Task>>();
  readonly #up = new Map<Task, { service: RunningService; status: Status; start: number }>();
  readonly #stopping: Promise<void>[] = [];

  constructor(readonly session: Session, readonly reports: ServiceReports) {
    this.#services = session.options.services ?? new Services();
  }

  /** To be called before the run, and again when it has gained steps. */
  findUsers(isDone: (task: Task) => boolean): void {
    const { session, session: { plan, options } } = this;
    const successors = successorsOf(plan.vertices);
    for (const task of session.selected.filter(({ node }) => node.command?.service)) {
      const after = [...closure(successors(task), successors)];
      const users = after.filter(isTask).filter(session.isSelected);
      if (options.goals?.has(task) || (users.length === 0 && !this.#users.has(task))) continue;
      // A step that is still to be declared may be one more user.
      const left = [...users, ...session.selected.filter(isStandIn)].filter((user) => !isDone(user));
      if (left.length === 0 && !options.services) this.#stopping.push(this.#stop(task));
      this.#users.set(task, new Set(left));
    }
  }

  async start(task: Task): Promise<void> {
    const start = performance.now();
    const { service, isNew } = await this.#services.ensure(this.session, task, this.session.options.explain);
    this.session.values.set(task, Services.valueOf(this.session, task));
    this.#up.set(task, { service, status: isNew ? "ran" : "fresh", start });
    if (isNew) this.session.emit({ type: "ready", task, millis: performance.now() - start });
    service.ended.then((failure) => {
      // The terminal sends Ctrl-C to the service too, and its death may be noticed first.
      setTimeout(() => this.#report(task, this.session.signal.aborted ? undefined : failure), failure ? 20 : 0);
    });
  }

  #report(task: Task, failure?: { cause: unknown }): void {
    const up = this.#up.get(task);
    if (!up) return;
    this.#up.delete(task);
    if (failure) this.reports.fail(task, failure.cause, performance.now() - up.start);
    else this.reports.finish(task, up.status, performance.now() - up.start);
  }

  async #stop(task: Task): Promise<void> {
    const service = this.#up.get(task)?.service;
    await service?.stop();
    const failure = await service?.ended;
    this.#report(task, this.session.signal.aborted ? undefined : failure);
  }

  /** Called for each step that has finished. Under `flow watch`, services stay up for the next run. */
  onFinish(finished: Task): void {
    if (this.session.options.services) return;
    for (const [task, users] of this.#users) {
      if (users.delete(finished) && users.size === 0) this.#stopping.push(this.#stop(task));
    }
  }

  /** Once every step has been dealt with. */
  async windUp(hasFailed: boolean): Promise<void> {
    const { session } = this;
    if (session.options.services) {
      for (const [task, { service }] of this.#up) this.#report(task, service.isUp ? undefined : await service.ended);
      return;
    }
    await this.#settleStops();
    if (this.#up.size > 0 && !hasFailed && session.options.keepsServices !== false && !session.signal.aborted) {
      session.emit({ type: "serving", tasks: [...this.#up.keys()] });
      const aborted = Promise.withResolvers<void>();
      const stopListening = onAbort(session.signal, aborted.resolve);
      await Promise.race([aborted.promise, ...[...this.#up.values()].map(({ service }) => service.ended)]);
      stopListening();
      await new Promise((resolve) => setTimeout(resolve, 20));
    }
    for (const task of [...this.#up.keys()].reverse()) await this.#stop(task);
    await this.#settleStops();
  }

  /** Stopping one service may be what another was waiting for. */
  async #settleStops(): Promise<void> {
    for (let stop; (stop = this.#stopping.shift());) await stop;
  }
}
