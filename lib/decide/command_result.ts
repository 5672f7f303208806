// The value of a command, whether it has just run or comes from the cache.
import type { Stream } from "../process/executor.ts";
import { concat, decode } from "../util/bytes.ts";
import { FlowError } from "../util/errors.ts";
import { LIMITS } from "../util/limits.ts";

export interface CommandResult {
  code: number;
  stdout: string;
  stderr: string;
  outputs: string[];
}

export type Chunk = readonly [Stream, Uint8Array];

export const TOO_MUCH_OUTPUT = `more than ${LIMITS.capturedBytes >> 20} MiB of output cannot be used as a value: ` +
  "write it to an output() file";

export function commandResultOf(code: number, log: readonly Chunk[], isPartial: boolean, outputs: string[]) {
  const textOf = (wanted: Stream) => {
    if (isPartial) throw new FlowError(`the command's output was not kept whole; ${TOO_MUCH_OUTPUT}`);
    return decode(concat(log.filter(([stream]) => stream === wanted).map(([, bytes]) => bytes)));
  };
  const result: CommandResult = {
    code,
    get stdout() {
      return textOf("stdout");
    },
    get stderr() {
      return textOf("stderr");
    },
    outputs,
  };
  return isPartial ? result : { ...result };
}
