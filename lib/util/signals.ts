// Listens for signals without undoing nohup.

const SIGHUP = 1, IGNORE = 1n;

let isUnderNohup: boolean | undefined;

/** Whether the text of a /proc/…/status says that the signal of that number is ignored. */
export function isIgnoredIn(status: string, signal: number): boolean {
  const mask = /^SigIgn:\s*\w*(\w{4})$/m.exec(status)?.[1] ?? "0";
  return (parseInt(mask, 16) >> (signal - 1) & 1) === 1;
}

function ignoresHangup(): boolean {
  if (Deno.stdout.isTerminal() && Deno.build.os !== "linux") return false;
  try {
    return isIgnoredIn(Deno.readTextFileSync("/proc/self/status"), SIGHUP);
  } catch {
    return new Deno.Command("/bin/sh", { args: ["-c", "kill -HUP $$"] }).outputSync().success;
  }
}

/** As `Deno.addSignalListener`, but a hangup that was ignored stays ignored, for flow and for all that it starts. */
export function listenFor(signal: Deno.Signal, listener: () => void): void {
  const isFirst = isUnderNohup === undefined;
  isUnderNohup ??= ignoresHangup();
  if (signal === "SIGHUP" && isUnderNohup) return;
  Deno.addSignalListener(signal, listener);
  if (!isFirst || !isUnderNohup) return;
  // With its first listener, for whatever signal, Deno takes the hangup over.
  const libc = Deno.dlopen(Deno.build.os === "darwin" ? "libSystem.dylib" : "libc.so.6", {
    signal: { parameters: ["i32", "usize"], result: "usize" },
  });
  libc.symbols.signal(SIGHUP, IGNORE);
  libc.close();
}
