// Hands out `-j` job slots, and places in pools.
import { remember } from "../util/collections.ts";
import { Heap } from "../util/heap.ts";

/** A part of a pool. */
export interface Share {
  readonly name: string;
  readonly size: number;
  readonly weight: number;
}

/** What a step needs in order to start. */
export interface Claim {
  /** The higher goes first; among equals, the lower `order`. */
  readonly priority: number;
  readonly order: number;
  /** How many job slots it takes. */
  readonly weight: number;
  readonly pools: readonly Share[];
}

/** A step's hold on its job slots. */
export interface Slot {
  release(): void;
  /** Gives the slots up while `work` waits on something other than this machine, and then takes them again. */
  without<T>(work: () => Promise<T>): Promise<T>;
}

interface Waiter {
  readonly claim: Claim;
  readonly grant: () => void;
}

function goesFirst({ claim: a }: Waiter, { claim: b }: Waiter): boolean {
  return a.priority === b.priority ? a.order < b.order : a.priority > b.priority;
}

export class Slots {
  #free: number;
  readonly #waiting = new Heap(goesFirst);
  /** A step whose pool is full stands aside there, and holds nobody up. */
  readonly #pools = new Map<string, { used: number; aside: Heap<Waiter> }>();

  constructor(readonly jobs: number) {
    this.#free = jobs;
  }

  #weightOf({ weight }: Claim): number {
    return Math.min(weight, this.jobs);
  }

  #poolOf({ name }: Share) {
    return remember(this.#pools, name, () => ({ used: 0, aside: new Heap(goesFirst) }));
  }

  /** Lets as many steps try again as there is room for in a pool. */
  #recall(share: Share): void {
    const pool = this.#poolOf(share);
    for (let room = share.size - pool.used, next; room > 0 && (next = pool.aside.pop()); room--) {
      this.#waiting.push(next);
    }
  }

  /** Queues a claim. Nothing starts before `dispatch`, so that all steps that became ready together compete. */
  request(claim: Claim, start: (slot: Slot) => void): void {
    const release = () => {
      this.#free += this.#weightOf(claim);
      for (const share of claim.pools) {
        this.#poolOf(share).used -= share.weight;
        this.#recall(share);
      }
      this.dispatch();
    };
    const without = async <T>(work: () => Promise<T>) => {
      release();
      try {
        return await work();
      } finally {
        await new Promise<void>((grant) => {
          this.#waiting.push({ claim, grant });
          this.dispatch();
        });
      }
    };
    this.#waiting.push({ claim, grant: () => start({ release, without }) });
  }

  dispatch(): void {
    for (let next; (next = this.#waiting.peek());) {
      const { pools } = next.claim;
      const full = pools.find((share) => this.#poolOf(share).used + share.weight > share.size);
      if (full) {
        this.#poolOf(full).aside.push(this.#waiting.pop()!);
        // It may have been called back for the room in another pool, which must not go unused.
        for (const share of pools) if (share !== full && this.#poolOf(share).used === 0) this.#recall(share);
        continue;
      }
      // A heavy step at the front waits for its slots; if lighter ones could pass, it might wait for ever.
      if (this.#weightOf(next.claim) > this.#free) return;
      this.#waiting.pop();
      this.#free -= this.#weightOf(next.claim);
      for (const share of pools) this.#poolOf(share).used += share.weight;
      next.grant();
    }
  }
}
