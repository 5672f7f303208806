// The notes on the step that is being tried.
import type { Subject } from "../../decide/reads/subject.ts";
import type { StepNotes } from "../../store/notes.ts";

export function notesOf({ world: { cache, ids }, task }: Subject): StepNotes {
  return cache.notes.get(ids.of(task)) ?? {};
}

export function changeNotes(subject: Subject, change: StepNotes): void {
  const { world: { cache, ids }, task } = subject;
  cache.notes.set(ids.of(task), { ...notesOf(subject), ...change });
}
