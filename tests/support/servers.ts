// Real servers on loopback, each in a folder of its own, stopped when disposed.
import { assertEquals } from "@std/assert";
import { freePort, Running, type RunningOptions, until } from "./processes.ts";

async function finish(program: string, args: string[], options?: RunningOptions) {
  const result = await new Running(program, args, options).done;
  assertEquals(result.code, 0, result.all);
  return result.out.trim();
}

async function awaitPort(port: number, server: Running) {
  const isOpen = () =>
    Deno.connect({ hostname: "127.0.0.1", port }).then((socket) => (socket.close(), true), () => false);
  await until(async () => server.hasEnded || await isOpen());
  if (server.hasEnded) throw new Error(server.all);
}

function scratch() {
  const dir = Deno.makeTempDirSync({ prefix: "flow-server-" });
  Deno.chmodSync(dir, 0o755);
  return dir;
}

function postgresFolder() {
  try {
    return `/usr/lib/postgresql/${
      Array.from(Deno.readDirSync("/usr/lib/postgresql"), ({ name }) => name).sort().at(-1)
    }/bin/`;
  } catch {
    return "";
  }
}

export const INITDB = `${postgresFolder()}initdb`;

/** With `tls`, its folder has ca.crt, and client.crt and client.key for the user `known`. `access` is pg_hba.conf. */
export async function startPostgres({ tls = false, durable = false, access = [] as string[] } = {}) {
  const [dir, port] = [scratch(), freePort()];
  // PostgreSQL refuses to run as root.
  const owner: RunningOptions = Deno.uid() === 0 ? { uid: 65534, gid: 65534, cwd: dir } : { cwd: dir };
  if (owner.uid) Deno.chownSync(dir, owner.uid, owner.gid!);
  await finish(INITDB, ["-D", "data", "-U", "flow", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"], owner);
  const settings = ["listen_addresses=127.0.0.1", `port=${port}`, "unix_socket_directories=", `fsync=${durable}`];
  if (tls) {
    const request = (rest: string) => finish("openssl", `req -x509 -newkey rsa:2048 -nodes ${rest}`.split(" "), owner);
    const signed = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE";
    await request("-subj /CN=Ours -keyout ca.key -out ca.crt");
    await request(
      `${signed} -subj /CN=localhost -addext subjectAltName=DNS:localhost -keyout data/server.key -out data/server.crt`,
    );
    await request(`${signed} -subj /CN=known -keyout client.key -out client.crt`);
    settings.push("ssl=on", `ssl_ca_file=${dir}/ca.crt`);
  }
  if (access.length > 0) Deno.writeTextFileSync(`${dir}/data/pg_hba.conf`, `${access.join("\n")}\n`);
  const server = new Running(
    `${postgresFolder()}postgres`,
    ["-D", "data", ...settings.flatMap((text) => ["-c", text])],
    owner,
  );
  await server.waitFor("ready to accept connections");
  return {
    port,
    folder: dir,
    url: (database = "postgres") => `postgres://flow@127.0.0.1:${port}/${database}`,
    async [Symbol.asyncDispose]() {
      await server.kill("SIGINT");
      Deno.removeSync(dir, { recursive: true });
    },
  };
}

/** nginx with WebDAV. `rules` go in its `location`. */
export async function startNginx(rules = "", largestBody = "0") {
  const [dir, port] = [scratch(), freePort()];
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${dir}/tmp;`);
  Deno.mkdirSync(`${dir}/cache`);
  Deno.writeTextFileSync(
    `${dir}/nginx.conf`,
    `daemon off; master_process off; pid ${dir}/pid; ${Deno.uid() === 0 ? "user root;" : ""}
    events {}
    http {
      ${temporary.join(" ")}
      log_format short '$request_method $uri $status'; access_log ${dir}/access.log short;
      server {
        listen 127.0.0.1:${port};
        location / { root ${dir}/cache; dav_methods PUT; create_full_put_path on; client_max_body_size ${largestBody}; ${rules} }
      }
    }`,
  );
  const server = new Running("nginx", ["-p", dir, "-e", `${dir}/error.log`, "-c", `${dir}/nginx.conf`], {});
  await awaitPort(port, server);
  return {
    dir,
    url: `http://127.0.0.1:${port}`,
    /** The requests since the last call. */
    requests() {
      const lines = Deno.readTextFileSync(`${dir}/access.log`).split("\n").filter(Boolean);
      Deno.truncateSync(`${dir}/access.log`);
      return lines;
    },
    async [Symbol.asyncDispose]() {
      await server.kill();
      Deno.removeSync(dir, { recursive: true });
    },
  };
}

export const SLURM_TOOLS = ["slurmctld", "slurmd", "srun", "munged"];

/** One node with four CPUs and 1000 MB. */
export async function startSlurm() {
  const dir = scratch();
  const [user, host] = [await finish("id", ["-un"]), Deno.hostname().split(".")[0]];
  Deno.writeFileSync(`${dir}/key`, crypto.getRandomValues(new Uint8Array(128)), { mode: 0o600 });
  const [controllerPort, nodePort] = [freePort(), freePort()];
  Deno.writeTextFileSync(
    `${dir}/slurm.conf`,
    [
      "ClusterName=test",
      `SlurmctldHost=${host}(127.0.0.1)`,
      `SlurmctldPort=${controllerPort}`,
      `SlurmdPort=${nodePort}`,
      `SlurmUser=${user}`,
      `SlurmdUser=${user}`,
      `AuthInfo=socket=${dir}/munge.socket`,
      `StateSaveLocation=${dir}/state`,
      `SlurmdSpoolDir=${dir}/spool`,
      `SlurmctldPidFile=${dir}/ctld.pid`,
      `SlurmdPidFile=${dir}/d.pid`,
      "ProctrackType=proctrack/linuxproc",
      "TaskPlugin=task/none",
      "MpiDefault=none",
      "SelectType=select/cons_tres",
      "SelectTypeParameters=CR_CPU_Memory",
      "DefMemPerCPU=100",
      "KillWait=2",
      "SlurmdParameters=config_overrides",
      "CommunicationParameters=NoCtldInAddrAny,NoInAddrAny",
      "SchedulerParameters=sched_interval=1,sched_min_interval=0",
      `NodeName=${host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=1000`,
      "PartitionName=main Nodes=ALL Default=YES State=UP",
      "",
    ].join("\n"),
  );
  const env = { SLURM_CONF: `${dir}/slurm.conf` };
  const files = ["socket=munge.socket", "key-file=key", "pid-file=munge.pid", "seed-file=seed"].map((flag) =>
    `--${flag.replace("=", `=${dir}/`)}`
  );
  const daemons = [new Running("munged", ["--foreground", "--force", ...files], {})];
  const stop = async () => {
    for (const daemon of daemons.toReversed()) await daemon.kill();
    Deno.removeSync(dir, { recursive: true });
  };
  try {
    await until(() => Deno.stat(`${dir}/munge.socket`).then(() => true, () => daemons[0]!.hasEnded));
    daemons.push(new Running("slurmctld", ["-D"], { env, cwd: dir }));
    await awaitPort(controllerPort, daemons[1]!);
    daemons.push(new Running("slurmd", ["-D"], { env, cwd: dir }));
    await until(
      async () => await finish("sinfo", ["-h", "-o", "%t"], { env }) === "idle",
      () => daemons.map(({ all }) => all).join("\n"),
    );
  } catch (error) {
    await stop();
    throw error;
  }
  return {
    env,
    queue: (format = "%j") => finish("squeue", ["-h", "-o", format], { env }),
    [Symbol.asyncDispose]: stop,
  };
}
