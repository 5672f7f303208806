// Runs a user's statements, and says which line of theirs an error comes from.
import { FlowError } from "../../mod.ts";
import type { Connection } from "./connection.ts";
import { type Piece, splitStatements } from "./lexer.ts";
import type { Rendered } from "./render.ts";

/** Puts the place of an offset in a statement under the first line of an error. */
export function cited(error: unknown, statement: Rendered, offset = 0): unknown {
  const place = statement.placeAt(offset);
  if (place && error instanceof Error) error.message = error.message.replace(/$/m, () => `\n  ${place}`);
  return error;
}

/** Where in the text that it was sent PostgreSQL says that a fault lies. */
export function positionOf(error: unknown): number {
  return Number((error as { position?: string } | undefined)?.position ?? 1) - 1;
}

/** A script's own COMMIT would end flow's transaction halfway, so its transactions become savepoints. */
class Savepoints {
  #isOpen = false;

  translate({ text, code }: Piece): string {
    const [, modes] =
      /^(?:begin(?:\s+(?:deferred|immediate|exclusive))?(?:\s+(?:work|transaction))?|start\s+transaction)\b\s*([^]*)$/i
        .exec(code) ?? [];
    const [, end, chain] =
      /^(commit|end|rollback|abort)(?:\s+(?:work|transaction))?(?:(\s+and\s+chain)|\s+and\s+no\s+chain)?$/i
        .exec(code) ?? [];
    if (modes !== undefined) {
      this.#isOpen = true;
      return `${
        /^(isolation|read|not|deferrable)\b/i.test(modes) ? `SET TRANSACTION ${modes}; ` : ""
      }SAVEPOINT flow_script`;
    }
    if (end === undefined) return text;
    const isUndo = /^(rollback|abort)/i.test(end);
    if (isUndo && !this.#isOpen) throw new FlowError(`${end} has no BEGIN before it in the same script`);
    const undo = isUndo ? "ROLLBACK TO SAVEPOINT flow_script; " : "";
    const release = this.#isOpen ? "RELEASE SAVEPOINT flow_script" : "SELECT 1";
    this.#isOpen = chain !== undefined;
    return `${undo}${release}${chain ? "; SAVEPOINT flow_script" : ""}`;
  }
}

export async function runScript(connection: Connection, statements: readonly Rendered[]): Promise<void> {
  const savepoints = connection.isInTransaction ? new Savepoints() : undefined;
  for (const statement of statements) {
    if (statement.values.length > 0) {
      await connection.runOnce(statement).catch((error) => {
        throw cited(error, statement, positionOf(error));
      });
      continue;
    }
    const pieces = splitStatements(statement.text);
    const texts = pieces.map((piece) => {
      try {
        return savepoints?.translate(piece) ?? piece.text;
      } catch (error) {
        throw cited(error, statement, piece.offset);
      }
    });
    const failure = await connection.scripts(texts);
    if (failure) throw cited(failure.error, statement, pieces[failure.at]!.offset + positionOf(failure.error));
  }
}
