// What the buildfile has used while it loaded and while its builders ran. Any function step may have captured that.
import { recordInto } from "./hooks.ts";
import { Recording } from "./recording.ts";

/** A call of a builder, as far as it matters here. */
interface Scope {
  readonly caller?: Scope;
}

class Loading {
  readonly ofModules = new Recording();
  /** By the scope of each builder that no other was running around. Its recording holds those that it called. */
  readonly #ofBuilders = new WeakMap<Scope, Recording>();
  /** The text of each local module, by its absolute path, from just before it was imported. */
  sources: ReadonlyMap<string, string> = new Map();
  /** The absolute paths of the files that a build.ninja is read from, and of those that it is made from. */
  readonly ofNinja = new Set<string>();
  #current: Recording | undefined;
  #isHooked = false;

  /** Whether the buildfile's code is at work, in its modules or in a builder. */
  get isAtWork(): boolean {
    return this.#current !== undefined;
  }

  /** What a function that is declared in this scope may have captured. */
  around(scope: Scope | undefined): Recording[] {
    if (!scope) return [this.ofModules];
    const own = this.#ofBuilders.get(scope);
    return [...this.around(scope.caller), ...own ? [own] : []];
  }

  recordBuilder(scope: Scope): Disposable | undefined {
    return this.#current ? undefined : this.record(this.#ofBuilders.set(scope, new Recording()).get(scope)!);
  }

  /** Records until the result is disposed. */
  record(recording: Recording): Disposable {
    if (!this.#isHooked) recordInto(() => this.#current);
    this.#isHooked = true;
    this.#current = recording;
    return { [Symbol.dispose]: () => this.#current = undefined };
  }
}

export const load = new Loading();
