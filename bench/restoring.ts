import { startNginx } from "../tests/support/servers.ts";
import { checkAgreement, type Contender, measure, report, runOnce, shell } from "./measure.ts";

/** A checkout with an empty `.flowcache` takes all from nginx, beside one that builds it. */
export async function compareRemote(title: string, flow: Contender, outputs: string, runs: number): Promise<void> {
  await using nginx = await startNginx();
  const wipe = ({ folder }: Contender) => shell(folder, `rm -rf .flowcache ${outputs}`);
  const env = { FLOW_REMOTE_CACHE: nginx.url };
  wipe(flow);
  await runOnce({ ...flow, env });
  const second = { ...flow, folder: `${flow.folder}-second`, env };
  shell(flow.folder, `cp -R . ${second.folder}`);
  nginx.requests();
  report(`${title}, restored from nginx`, await measure([second, { ...flow, name: "flow building it" }], runs, wipe));
  if (nginx.requests().some((line) => !line.endsWith(" 200") || !line.startsWith("GET"))) {
    throw new Error("not all was restored");
  }
  checkAgreement([second, flow], outputs);
}
