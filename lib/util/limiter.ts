/** Lets a bounded number of calls be at work at once, in the order in which they came. */
export class Limiter {
  #free: number;
  #waiting: (() => void)[] = [];
  #next = 0;

  constructor(size: number) {
    this.#free = size;
  }

  async run<T>(work: () => Promise<T>): Promise<T> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await work();
    } finally {
      if (this.#next < this.#waiting.length) this.#waiting[this.#next++]!();
      else [this.#free, this.#waiting, this.#next] = [this.#free + 1, [], 0];
    }
  }
}
