// What counts for a function step beside the files that it has touched: variables, Workers, and all that the buildfile
// has read, since the function may have captured that.
import { toFileUrl } from "@std/path";
import { localModulesOf } from "../../imports/scan.ts";
import { load } from "../../process/observe/loading.ts";
import type { Recording } from "../../process/observe/recording.ts";
import { canonical } from "../../util/paths.ts";
import { addVariables } from "./environment_reads.ts";
import { Findings } from "./findings.ts";
import { sortTouched } from "./observed.ts";
import type { Subject } from "./subject.ts";
import { addRecorded } from "./touched.ts";

export function addInProcess(subject: Subject, own: Recording): void {
  const { world: { disk }, task, findings } = subject;
  const captured = load.around(task.node.scope);
  const loaded = new Findings();
  for (const recording of captured) addRecorded(loaded.touched, disk, recording);
  for (const [path, { write }] of loaded.touched) {
    if (write || findings.touched.get(path)?.write) loaded.touched.delete(path);
  }
  // Declared inputs too: the key has them as they were when the step started, which may be later.
  sortTouched({ ...subject, declared: new Set(), findings: loaded });
  for (const finding of loaded.all) findings.add({ ...finding, isLoaded: true });
  for (const recording of [...captured, own]) {
    addVariables(recording, findings);
    for (const path of [...recording.workers].flatMap((path) => localModulesOf(toFileUrl(path).href))) {
      findings.add({ kind: "read", name: canonical(disk.root, path) });
    }
  }
}
