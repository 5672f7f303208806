import { dependenciesOf } from "../graph/task.ts";
import { print } from "../report/streams.ts";
import { printable } from "../report/style.ts";
import type { Invocation } from "./invocation.ts";
import { openToRead, withWork } from "./work.ts";

export default function order(invocation: Invocation): Promise<void> {
  return withWork(invocation, async (work, project) => {
    using reported = await openToRead(invocation, project, work);
    const tasks = reported.session.selected;
    if (!invocation.flags.json) return print(tasks.map(({ name }) => printable(name)));
    print(
      JSON.stringify(
        tasks.map((task) => ({
          name: task.name,
          needs: dependenciesOf(task).map(({ name }) => name),
        })),
        null,
        2,
      ),
    );
  });
}
