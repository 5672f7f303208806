// What is being declared now, and for which project.
import type { Environment } from "../decide/environment.ts";
import type { Config } from "../graph/config.ts";
import { Scope } from "../graph/scope.ts";
import { FlowError } from "../util/errors.ts";
import { LIMITS } from "../util/limits.ts";
import { canonical } from "../util/paths.ts";

/** What the project gives to the code that declares steps. */
export interface Host {
  readonly environment: Environment;
  /** Config that a group's parameters override, and config that overrides those. */
  readonly below: Config;
  readonly above: Config;
}

/** The state behind `sh`, `graph` and the rest, which a buildfile calls without passing anything along. */
class Program {
  /** The module level. */
  readonly top = new Scope();
  /** Where a step is declared now. */
  scope = this.top;
  /** The graphs that each builder has built, by their arguments and config. */
  built = new WeakMap<object, Map<string, Scope[]>>();
  /** Graphs are built only to be looked at, so a required parameter may be missing. */
  isSurveying = false;
  /** What `args()` gives. */
  args: readonly string[] = [];
  /** There were words after `--`, but no builder asked for them in time. */
  areArgsTaken = false;
  #host: Host | undefined;
  #declared = { steps: 0, graphs: 0 };

  get hasHost(): boolean {
    return this.#host !== undefined;
  }

  get host(): Host {
    if (!this.#host) throw new FlowError('import the API from "flow", not from its inner modules');
    return this.#host;
  }

  set host(host: Host) {
    this.#host = host;
    this.top.config = { ...host.below, ...host.above };
  }

  get root(): string {
    return this.host.environment.root;
  }

  /** The canonical form of a path that starts in `dir`. */
  pathOf(path: string, dir = this.scope.dir): string {
    const fromDir = canonical(this.root, path);
    return dir === "." || path[0] === "/" ? fromDir : canonical(this.root, `${dir}/${path}`);
  }

  /** Stops a runaway builder while it declares, before it has taken all memory. */
  count(kind: "steps" | "graphs"): void {
    if (++this.#declared[kind] <= LIMITS.steps) return;
    this.startCounting();
    throw new FlowError(`a graph can hold at most ${LIMITS.steps} ${kind}\nDoes a loop in the buildfile never end?`);
  }

  startCounting(): void {
    this.#declared = { steps: 0, graphs: 0 };
  }

  /** Makes builders run again. The first `kept` members of the module level stay. */
  forgetGraphs(kept: number): void {
    this.built = new WeakMap();
    this.top.members.length = kept;
  }
}

export const program = new Program();
