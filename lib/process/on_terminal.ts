// Lets commands believe that they write to a terminal, while flow still gathers what they print.
import type { Executor, Exit, Launch, Stream } from "./executor.ts";
import { drain } from "./local.ts";
import { openPty } from "./pty.ts";

async function runOnTerminal(executor: Executor, streams: readonly Stream[], launch: Launch): Promise<Exit> {
  const ptys = streams.flatMap((stream) => {
    const pty = openPty();
    return pty ? [[stream, pty] as const] : [];
  });
  const running = Promise.try(() => executor.run({ ...launch, terminals: Object.fromEntries(ptys) }));
  let hasPrinted = false;
  const ended = Promise.all(ptys.map(([stream, pty]) =>
    pty.read((bytes) => {
      hasPrinted = true;
      launch.onOutput(stream, bytes);
    })
  ));
  const exit = await running.finally(async () => {
    for (const [, pty] of ptys) pty.closeWriter();
    await drain(ended);
    for (const [, pty] of ptys) pty.close();
  });
  return hasPrinted ? { ...exit, printedForTerminal: true } : exit;
}

/** The same executor, with a pseudo-terminal in place of the pipe of each of `streams`. */
export function onTerminal(executor: Executor, streams: readonly Stream[]): Executor {
  // A pager would wait for keys behind a screen that no one sees.
  const env = streams.includes("stdout") ? { PAGER: "cat", GIT_PAGER: "cat", MANPAGER: "cat" } : {} as Launch["env"];
  return {
    ...executor,
    run: (launch) => runOnTerminal(executor, streams, { ...launch, env: { ...env, ...launch.env } }),
  };
}
