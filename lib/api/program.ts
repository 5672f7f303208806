import type { Environment } from "../decide/environment.ts";
import type { Config } from "../graph/config.ts";
import { Scope } from "../graph/scope.ts";
import { FlowError } from "../util/errors.ts";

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
  #host: Host | undefined;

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

  /** Makes builders run again. The first `kept` members of the module level stay. */
  forgetGraphs(kept: number): void {
    this.built = new WeakMap();
    this.top.members.length = kept;
  }
}

export const program = new Program();
