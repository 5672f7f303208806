// Runs a command from a build.ninja, with its response file and its depfile.
import { namesInDepfile } from "../decide/reads/depfiles.ts";
import { prepareScratch, removeScratch } from "../workspace/scratch.ts";
import type { Attempt } from "./attempt.ts";

export const edgeRunner = {
  async run(attempt: Attempt) {
    const { host, host: { disk }, task, task: { node } } = attempt;
    const { depfile, responseFile } = node.edge!;
    if (depfile) prepareScratch(disk, depfile.path);
    if (responseFile) prepareScratch(disk, responseFile.path, responseFile.text);
    const code = await attempt.runCommand(node, host.executorOf(task));
    const conclude = () => {
      if (depfile && disk.stat(depfile.path)) {
        for (const path of namesInDepfile(disk, depfile.path)) attempt.reads.set(path, "depfile");
        if (!depfile.isKept) removeScratch(disk, depfile.path);
      }
      if (responseFile) removeScratch(disk, responseFile.path);
      for (const file of [depfile, responseFile]) if (file) attempt.reads.delete(file.path);
    };
    return { stored: { code }, conclude };
  },
};
