import type { RunEvent } from "../runners/events.ts";
import { messageOf } from "../util/errors.ts";
import { write } from "./streams.ts";

let pending = "";

function flush(): void {
  write("stdout", pending);
  pending = "";
}

function send(record: Record<string, unknown>): void {
  // Thousands of fresh steps come in one burst, and go out in one write.
  if (pending === "") queueMicrotask(flush);
  pending += `${JSON.stringify(record)}\n`;
}

/** What `--json` prints. Programs rely on it: fields and types may be added, but none changed. */
export function printJsonLine(event: RunEvent): void {
  if (event.type === "finish") {
    const { task: { name }, status, millis, failure } = event;
    send({ type: "step", name, status, ms: Math.round(millis), error: failure && messageOf(failure.cause) });
  } else if (event.type === "log" && event.level !== "debug") {
    send({ type: "log", name: event.task?.name, level: event.level, message: event.message });
  } else if (event.type === "ready") send({ type: "ready", name: event.task.name });
  else if (event.type === "undone") send({ type: "deleted", name: event.task.name });
  else if (event.type === "end") {
    send({ type: "summary", ...event.counts, ms: Math.round(event.millis) });
    flush();
  }
}
