// Transactions on a driver, for work that runs side by side.
import { AsyncLocalStorage } from "node:async_hooks";
import type { Change, Dialect, Driver, Failure, Row, Snapshot, Statement, Value } from "./driver.ts";

const POSTGRES_DEADLOCK = "40P01";

/** The outermost level, or one transaction. What is done at a level takes turns. */
interface Level {
  readonly outer?: Level;
  queue: Promise<unknown>;
  readonly isInTransaction: boolean;
  isOver?: boolean;
}

/** A driver that concurrent work can share: nothing joins a transaction unless it was started from inside it. */
export class Connection {
  readonly #top: Level = { queue: Promise.resolve(), isInTransaction: false };
  readonly #levels = new AsyncLocalStorage<Level>();

  constructor(readonly driver: Driver, readonly dialect: Dialect) {}

  get #level(): Level {
    let level = this.#levels.getStore() ?? this.#top;
    while (level.isOver) level = level.outer!;
    return level;
  }

  get isInTransaction(): boolean {
    return this.#level.isInTransaction;
  }

  #inTurn<T>(work: (level: Level) => Promise<T>): Promise<T> {
    const level = this.#level;
    const done = level.queue.then(() => work(level));
    level.queue = done.catch(() => {});
    return done;
  }

  /** Work of several statements, which nothing else at its level comes between. It is no transaction. */
  exclusively<T>(work: () => Promise<T>): Promise<T> {
    return this.#inTurn((outer) => {
      const level: Level = { outer, queue: Promise.resolve(), isInTransaction: outer.isInTransaction };
      return this.#levels.run(level, work).finally(() => level.isOver = true);
    });
  }

  /** `text` has `$1` and so on for its values, in order. */
  query<R extends Row = Row>(text: string, ...values: Value[]): Promise<R[]> {
    return this.rows({
      text: this.dialect === "sqlite" && values.length > 0 ? text.replace(/\$\d/g, "?") : text,
      values,
    });
  }

  rows<R extends Row = Row>(statement: Statement): Promise<R[]> {
    return this.#inTurn(() => this.driver.query(statement)) as Promise<R[]>;
  }

  /** For a statement that is run again and again. Gives the number of rows changed. */
  run(statement: Statement): Promise<number> {
    return this.#inTurn(() => this.driver.run(statement, true));
  }

  /** Sends them all without waiting for each answer. */
  runAll(statements: readonly Statement[]): Promise<number[]> {
    return this.#inTurn(async () => {
      const outcomes = await Promise.allSettled(statements.map((statement) => this.driver.run(statement, true)));
      return outcomes.map((outcome) => {
        if (outcome.status === "rejected") throw outcome.reason;
        return outcome.value;
      });
    });
  }

  script(text: string): Promise<void> {
    return this.#inTurn(() => this.driver.script(text));
  }

  runOnce(statement: Statement): Promise<number> {
    return this.#inTurn(() => this.driver.run(statement, false));
  }

  scripts(texts: readonly string[]): Promise<Failure | undefined> {
    return this.#inTurn(() => this.driver.scripts(texts));
  }

  /** To be called outside of any transaction. */
  commit(changes: readonly Change[], isQuick: boolean): Promise<boolean> {
    return this.#inTurn(() => this.driver.commit(changes, isQuick));
  }

  reset(): Promise<void> {
    return this.#inTurn(() => this.driver.reset());
  }

  sumOfHashes(table: string, columns: readonly string[]): Promise<string> {
    return this.#inTurn(() => this.driver.sumOfHashes(table, columns));
  }

  async snapshot(query: string): Promise<Snapshot> {
    const { total, next, close } = await this.#inTurn(() => this.driver.snapshot(query));
    return { total, next: (count) => this.#inTurn(() => next(count)), close: () => this.#inTurn(close) };
  }

  /** Work whose failure must not end the transaction around it, if there is one. */
  survivable<T>(work: () => Promise<T>): Promise<T> {
    return this.isInTransaction ? this.transaction(work) : work();
  }

  /** All or nothing. Inside another transaction, it is a savepoint. With more `attempts`, it outlasts a deadlock. */
  transaction<T>(work: () => Promise<T>, attempts = 1): Promise<T> {
    if (attempts > 1) {
      return this.transaction(work).catch((error) => {
        if (error?.code !== POSTGRES_DEADLOCK) throw error;
        return this.transaction(work, attempts - 1);
      });
    }
    return this.#inTurn(async (outer) => {
      const isNested = outer.isInTransaction;
      await (isNested ? this.driver.script("SAVEPOINT flow") : this.driver.begin());
      const level: Level = { outer, queue: Promise.resolve(), isInTransaction: true };
      const windUp = async () => (await level.queue, level.isOver = true);
      try {
        const value = await this.#levels.run(level, work);
        await windUp();
        await this.driver.script(isNested ? "RELEASE SAVEPOINT flow" : "COMMIT");
        return value;
      } catch (error) {
        await windUp();
        // The database may have rolled back by itself, or be gone. The first error says more.
        await this.driver.script(isNested ? "ROLLBACK TO SAVEPOINT flow; RELEASE SAVEPOINT flow" : "ROLLBACK").catch(
          () => {},
        );
        throw error;
      }
    });
  }
}
