// Commits each row's results together with its mark.
import type { Connection } from "./connection.ts";
import type { Change, Row, Value } from "./driver.ts";
import type { Job } from "./job.ts";
import { checkOneRow, idOf, markTexts, write, type Writer, writerFor } from "./row_writers.ts";

/** A row that took less than this is cheaper to do again, after a crash of the server, than to wait for its disk. */
const QUICK_MS = 10;

interface Finished {
  readonly ids: Value[];
  readonly values: Value[];
  readonly isQuick: boolean;
  readonly committed: PromiseWithResolvers<void>;
}

/** The rows that finish while one commit is on its way share the next. */
export class Marking {
  readonly #writer: Writer;
  readonly #texts: { mark: string; markIfNew: string };
  #waiting: Finished[] = [];
  #isCommitting = false;
  #hasStarted = false;

  constructor(readonly connection: Connection, readonly job: Job, readonly beforeFirst: () => Promise<void>) {
    [this.#writer, this.#texts] = [writerFor(job), markTexts(job)];
  }

  /** Resolves once the row is committed. `millis` is what its `fn` took. */
  commit(row: Row, values: Value[], millis: number): Promise<void> {
    const ids = this.job.recipe.mapping!.idFields.map((field) => idOf(row, field));
    const committed = Promise.withResolvers<void>();
    this.#waiting.push({ ids, values, isQuick: millis < QUICK_MS, committed });
    if (!this.#isCommitting) this.#commitWaiting();
    return committed.promise;
  }

  async #commitWaiting(): Promise<void> {
    this.#isCommitting = true;
    while (this.#waiting.length > 0) {
      // Lets the rows that the last commit has set free join in.
      if (this.job.recipe.mapping!.concurrency > 1) await new Promise((resolve) => setImmediate(resolve));
      const rows = this.#waiting;
      this.#waiting = [];
      try {
        if (!this.#hasStarted) await this.beforeFirst();
        this.#hasStarted = true;
      } catch (error) {
        for (const row of rows) row.committed.reject(error);
        continue;
      }
      const isDone = await this.#commitTogether(rows).catch(() => false);
      for (const row of rows) {
        if (isDone) row.committed.resolve();
        else await this.#commitAlone(row).then(row.committed.resolve, row.committed.reject);
      }
    }
    this.#isCommitting = false;
  }

  async #commitTogether(rows: readonly Finished[]): Promise<boolean> {
    const marks = rows.map(({ ids }): Change => ({ text: this.#texts.markIfNew, values: ids, isOfOneRow: true }));
    const writes = this.#writer.statements(rows.length === 1 ? rows[0]!.values : rows.flatMap(({ values }) => values));
    return await this.connection.commit([...marks, ...writes], rows.every(({ isQuick }) => isQuick));
  }

  /** The slow way, which tells what is wrong with which row. */
  #commitAlone({ ids, values }: Finished): Promise<void> {
    const { connection, job } = this;
    return connection.transaction(async () => {
      const changed = await connection.run({ text: this.#texts.markIfNew, values: ids });
      checkOneRow(changed || await connection.run({ text: this.#texts.mark, values: ids }), job.source);
      // If it was marked already, another process has done the row meanwhile.
      if (changed === 1) await write(connection, this.#writer, values);
    }, 3);
  }
}
