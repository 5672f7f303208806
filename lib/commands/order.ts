import { isStandIn } from "../graph/growth.ts";
import { dependenciesOf, type Task } from "../graph/task.ts";
import { print } from "../report/streams.ts";
import { printable } from "../report/style.ts";
import type { Invocation } from "./invocation.ts";
import { openToRead, withWork } from "./work.ts";

function noteOn({ needs }: Task): string {
  const names = needs.slice(0, 3).map(({ name }) => printable(name)).join(", ");
  return `(steps that are declared after ${names}${needs.length > 3 ? ", …" : ""})`;
}

export default function order(invocation: Invocation): Promise<void> {
  return withWork(invocation, async (work, project) => {
    using reported = await openToRead(invocation, project, work);
    const tasks = reported.session.selected;
    if (!invocation.flags.json) {
      return print(tasks.map((task) => printable(task.name) + (isStandIn(task) ? `  ${noteOn(task)}` : "")));
    }
    print(
      JSON.stringify(
        tasks.map((task) => ({
          name: task.name,
          ...isStandIn(task) && { later: true },
          needs: dependenciesOf(task).map(({ name }) => name),
        })),
        null,
        2,
      ),
    );
  });
}
