// A word of a command that names a project file is an input, unless the command writes it.
import { isDeclared, type Subject } from "../../decide/reads/subject.ts";
import { kindAt, Words } from "../../decide/reads/words.ts";
import type { Disk } from "../../disk/disk.ts";
import { isExcluded } from "../../graph/producers.ts";
import { stampOf } from "../../process/observe/observation.ts";
import { changeNotes, notesOf } from "./notes.ts";

function stampAt(disk: Disk, path: string): string | undefined {
  return kindAt(disk, path) === "file" ? stampOf(disk.follow(path)!) : undefined;
}

/** To be made just before the command starts. */
export class NamedFiles {
  readonly words: Words;
  readonly #before = new Map<string, string | undefined>();

  constructor(readonly subject: Subject, command: string) {
    const { world: { disk }, task: { node } } = subject;
    const isLeftOut = (path: string) =>
      isDeclared(subject, path) || isExcluded(path, node.inputExcludes) || /(?:^|\/)\.flowcache\//.test(path);
    this.words = new Words(disk, node, command, isLeftOut);
    for (const path of this.words.paths) this.#before.set(path, stampAt(disk, path));
  }

  /** With `mayLack`, the command may have failed for want of a file that it names, and nothing else would tell. */
  conclude(mayLack: boolean): void {
    const { subject, subject: { world, world: { plan, disk, cache }, task, findings } } = this;
    const { writtenWords } = notesOf(subject);
    const changed = [];
    for (const [path, before] of this.#before) {
      const now = stampAt(disk, path);
      const isOwn = findings.touched.get(path)?.write ||
        (now && cache.byproducts.get(path)?.step === world.ids.of(task));
      if (isOwn && (before !== now || findings.touched.has(path))) continue;
      let counts = before !== undefined;
      if (plan.producers.holding(path).length > 0) counts ||= now !== undefined || mayLack;
      else if (before !== now) {
        // Only a second change tells the command's own writing from an edit while it ran.
        counts &&= now !== undefined && !writtenWords?.includes(path);
        changed.push(path);
      }
      if (counts) findings.add({ kind: "read", name: path, met: before ?? "absent" });
    }
    if (changed.length > 0 || writtenWords) {
      changeNotes(subject, { writtenWords: changed.length > 0 ? changed : undefined });
    }
  }
}
