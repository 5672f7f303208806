// The files that a watch follows. An event only says where to look again: a change is a difference between two looks.
import { changedSince } from "../disk/stat.ts";
import { remember } from "../util/collections.ts";
import { parentOf } from "../util/paths.ts";
import type { Folders } from "./folders.ts";
import { type Interest, keyOf, Look, type Sighting } from "./interest.ts";

/** An interest, with the names of the steps that have it. The loading of the buildfile has none. */
export interface Wish extends Interest {
  readonly steps: readonly string[];
  /** Paths that were there when they were used. */
  readonly expected?: readonly string[];
}

/** What the buildfile has read, what steps declare, and what they were found to use. */
export type Group = "load" | "declared" | "found";

export interface Change {
  readonly path: string;
  readonly isNew: boolean;
  readonly steps: readonly string[];
  /** The buildfile has read it, so the graph may now be another. */
  readonly affectsLoad: boolean;
}

interface Followed {
  readonly interest: Interest;
  readonly wishes: Map<Group, Wish>;
  sighting: Sighting;
}

type Index = Map<string, Set<Followed>>;

export class Sources {
  readonly #followed = new Map<string, Followed>();
  readonly #byPath: Index = new Map();
  readonly #byListing: Index = new Map();
  readonly #changes: Change[] = [];

  constructor(readonly root: string, readonly folders: Folders) {}

  #newLook(): Look {
    return new Look(this.root, (folder) => this.folders.add(folder));
  }

  #index(followed: Followed, isIn: boolean): void {
    const { paths, listed } = followed.sighting;
    for (const [index, keys] of [[this.#byPath, paths], [this.#byListing, listed]] as const) {
      for (const key of keys) {
        if (isIn) remember(index, key, () => new Set()).add(followed);
        else if (index.get(key)?.delete(followed) && index.get(key)!.size === 0) index.delete(key);
      }
    }
  }

  #note({ wishes }: Followed, path: string, isNew: boolean): void {
    const steps = [...wishes.values()].flatMap(({ steps }) => steps);
    this.#changes.push({ path, isNew, steps, affectsLoad: wishes.has("load") });
  }

  /** Nothing was watching a new interest when it was used, so its files' times must tell. */
  #catchUp(look: Look, followed: Followed, { expected = [] }: Wish, since: number): void {
    const { found } = followed.sighting;
    for (const path of expected) if (!found.has(path)) this.#note(followed, path, false);
    for (const path of found.keys()) {
      const stat = look.statOf(path);
      if (stat && stat.kind !== "folder" && changedSince(stat, since)) this.#note(followed, path, false);
    }
  }

  /** Replaces the wishes of a group. `since` is when they came into use, if that has happened. */
  follow(group: Group, wishes: readonly Wish[], since?: number): void {
    // A change counts for the wishes that held when it came.
    this.#gather();
    const look = this.#newLook();
    const wanted = new Map<string, Wish>();
    for (const wish of wishes) {
      const earlier = wanted.get(keyOf(wish));
      wanted.set(keyOf(wish), earlier ? { ...earlier, steps: [...earlier.steps, ...wish.steps] } : wish);
    }
    for (const [key, wish] of wanted) {
      const known = this.#followed.get(key);
      const followed = known ?? { interest: wish, wishes: new Map(), sighting: look.at(wish) };
      const isNewToGroup = !followed.wishes.has(group);
      followed.wishes.set(group, wish);
      this.#followed.set(key, followed);
      if (!known) this.#index(followed, true);
      if (isNewToGroup && since !== undefined) this.#catchUp(look, followed, wish, since);
    }
    let hasDropped = false;
    for (const [key, followed] of this.#followed) {
      if (wanted.has(key) || !followed.wishes.delete(group) || followed.wishes.size > 0) continue;
      this.#followed.delete(key);
      this.#index(followed, false);
      hasDropped = true;
    }
    if (!hasDropped) return;
    const parents = new Set(this.#byPath.keys().map(parentOf));
    this.folders.keepOnly((folder) => parents.has(folder) || this.#byListing.has(folder));
  }

  /** Whether a change to this path could show in a look. */
  mayFeel(path: string): boolean {
    return this.#byPath.has(path) || this.#byListing.has(parentOf(path));
  }

  /** Takes in the events that are plain to see, and gives the interests that need a whole look. */
  #takeEvents(look: Look): Set<Followed> {
    const paths = this.folders.take();
    const unsure = new Set(paths ? [] : this.#followed.values());
    for (const path of paths ?? []) {
      for (const followed of new Set([...this.#byPath.get(path) ?? [], ...this.#byListing.get(parentOf(path)) ?? []])) {
        const { interest, sighting } = followed;
        const content = unsure.has(followed) ? null : look.only(path, interest, sighting);
        if (content === null) unsure.add(followed);
        else if (content !== undefined && content !== sighting.found.get(path)) {
          sighting.found.set(path, content);
          this.#note(followed, path, false);
        }
      }
    }
    return unsure;
  }

  #gather(): void {
    const look = this.#newLook();
    for (const followed of this.#takeEvents(look)) {
      const before = followed.sighting.found;
      this.#index(followed, false);
      const { found } = followed.sighting = look.at(followed.interest);
      this.#index(followed, true);
      for (const [path, content] of found) {
        if (before.get(path) !== content) this.#note(followed, path, !before.has(path));
      }
      for (const path of before.keys()) if (!found.has(path)) this.#note(followed, path, false);
    }
  }

  /** What has changed since the last call. */
  takeChanges(): Change[] {
    this.#gather();
    return this.#changes.splice(0);
  }
}
