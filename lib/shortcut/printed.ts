// What a run prints in which every step is fresh, worked out by the code that would print it.
import type { Task } from "../graph/task.ts";
import { printJsonLine } from "../report/json_lines.ts";
import { Screen } from "../report/screen.ts";
import { capturePrinted } from "../report/streams.ts";
import { formatMillis } from "../report/style.ts";
import { LIST_IDLE_UP_TO, Terminal } from "../report/terminal.ts";
import { agendaOf } from "../run/agenda.ts";
import { Scheduler } from "../run/scheduler.ts";
import type { Session } from "../run/session.ts";
import type { RunEvent } from "../runners/events.ts";
import type { Head } from "./list.ts";

export interface Printing {
  readonly isJson: boolean;
  readonly isSilent: boolean;
}

/** Any time will do that reads the same as a number and as text. The summary is the last to hold it. */
const MILLIS = 987;

async function orderOf(session: Session): Promise<Task[]> {
  const order: Task[] = [];
  const worker = {
    settlesAtOnce: (task: Task) => order.push(task) > 0,
    perform: () => Promise.resolve("done" as const),
    skip() {},
  };
  await new Scheduler(agendaOf(session), worker).run();
  return order;
}

export async function printedBy(session: Session, { isJson, isSilent }: Printing): Promise<Head["printed"]> {
  const { selected: tasks, jobs, environment } = session;
  const named = isJson || tasks.length <= LIST_IDLE_UP_TO ? await orderOf(session) : [];
  const counts = { ran: 0, fresh: tasks.length, restored: 0, failed: 0, skipped: 0 };
  const events: RunEvent[] = [
    { type: "begin", tasks, jobs, expectedMillis: () => undefined },
    ...named.map((task) => ({ type: "finish", task, status: "fresh", millis: 0 }) as const),
    { type: "end", counts, millis: MILLIS, failures: [], interrupted: false },
  ];
  const terminal = new Terminal(new Screen(isJson), { isSilent: isSilent || isJson }, environment.root);
  const printed = capturePrinted(() => {
    for (const event of events) terminal.handle(event);
    for (const event of isJson ? events : []) printJsonLine(event);
  });
  const [stream, text] = printed.pop() ?? [];
  if (!stream || !text) return printed;
  const time = isJson ? String(MILLIS) : formatMillis(MILLIS);
  const at = text.lastIndexOf(time);
  return [...printed, [stream, text.slice(0, at)], [stream, isJson ? 0 : null], [stream, text.slice(at + time.length)]];
}
