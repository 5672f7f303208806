import type { Listener } from "../runners/events.ts";
import { bindToStep } from "../runners/guard.ts";
import { Session, type SessionOptions } from "../run/session.ts";
import { remember } from "../util/collections.ts";
import { printJsonLine } from "./json_lines.ts";
import type { LiveProgress } from "./live_progress.ts";
import { LogFile } from "./log_file.ts";
import { Screen } from "./screen.ts";
import { isCapableTerminal } from "./style.ts";
import { Terminal, type TerminalOptions } from "./terminal.ts";

export interface ReportOptions extends TerminalOptions {
  /** Standard output holds JSON lines, and nothing else. */
  readonly isJson?: boolean;
  readonly listeners?: readonly Listener[];
}

export interface Reported extends Disposable {
  readonly session: Session;
  readonly terminal: Terminal;
}

/** A service goes on printing after its run, so runs share the screen. */
const screens = new Map<boolean, Screen>();

let isStdoutReserved = false;

/** From now on standard output holds a command's answer alone, whatever the buildfile prints or runs. */
export function reserveStdout(): void {
  isStdoutReserved = true;
  console.log = console.info = console.debug = console.error;
}

/** Opens a session whose events reach the screen and the log file. One that only reads leaves standard output alone. */
export async function openReported(
  settings: Omit<SessionOptions, "emit">,
  access: "read" | "write",
  options: ReportOptions,
): Promise<Reported> {
  const screen = remember(screens, isStdoutReserved || access === "read", (isTaken) => new Screen(isTaken));
  const isSilent = options.isSilent || screen.isStdoutTaken;
  const terminal = new Terminal(screen, { ...options, isSilent }, settings.environment.root);
  const listeners: Listener[] = [(event) => terminal.handle(event), ...options.listeners ?? []];
  if (options.isJson && access === "write") listeners.push(printJsonLine);

  // A run inside a step prints as a part of that step.
  const outer = bindToStep();
  const tell: Listener = (event) => listeners.forEach((listener) => listener(event));
  const emit: Listener = outer ? (event) => outer(() => tell(event)) : tell;

  const session = await Session.open({ ...settings, emit }, access);
  let progress: LiveProgress | undefined;
  if (!isSilent && !outer && !screen.overlay && isCapableTerminal("stdout")) {
    screen.overlay = progress = new (await import("./live_progress.ts")).LiveProgress(screen);
    listeners.push((event) => progress!.handle(event));
  }
  const log = session.cache.isWritable ? new LogFile(session.cache.folder) : undefined;
  if (log) listeners.push((event) => log.handle(event));
  return {
    session,
    terminal,
    [Symbol.dispose]() {
      progress?.stop();
      if (progress) screen.overlay = undefined;
      terminal.close();
      log?.close();
      session[Symbol.dispose]();
    },
  };
}
