import { assert, assertEquals } from "@std/assert";
import { renderProgress } from "../lib/report/progress_view.ts";
import { setColor } from "../lib/report/style.ts";
import { includes, lacks, test, ts, until } from "./support/project.ts";
import { openTerminal } from "./support/terminal.ts";

Deno.test("the display fits any window, with wide characters too", () => {
  setColor(false);
  const running = Array.from(
    { length: 30 },
    () => ({ name: "日本語のとても長い名前\n".repeat(3), millis: 1500, phase: "[2/5] 読み込み" }),
  );
  for (let columns = 1; columns < 100; columns++) {
    const lines = renderProgress({ done: 3, total: 40, millisLeft: 61_000, running }, { columns, rows: 6 });
    assert(lines.length < 6);
    for (const line of lines) {
      assert(line.replace(/[\u3000-\u9fff]/g, "xx").length < Math.max(3, columns), `${columns}: ${line}`);
    }
  }
  const step = { name: "scrape", millis: 2000, progress: { done: 10, total: 30, rate: 0.005 } };
  assertEquals(renderProgress({ done: 1, total: 2, millisLeft: 9000, running: [step] }, { columns: 80, rows: 24 }), [
    " ████████████░░░░░░░░░░░░ 1/2 ~9.0s left",
    " scrape 2.0s  10/30 ~4.0s left",
  ]);
});

test("on a terminal progress is live, survives a resize, and leaves a clean log after Ctrl-C", async (p) => {
  p.build(ts`const first = sh‹echo hello›.alias("first");
    step("取り込み", (ctx) => { ctx.phases(["Open", "Load"]); return ctx.phase("Load", () => new Promise((done) => { setTimeout(done, 1e6); ctx.signal.onabort = done; })); })().after(first);
    sh‹sleep 100›.alias("a-rather-long-name-for-a-step-that-only-sleeps").after(first);`);
  await using terminal = await openTerminal(p);
  await terminal.type("$FLOW run -j2; echo status $?");
  includes(await terminal.shows("[2/2] Load"), "█", "1/3", "build:取り込み");
  await terminal.tmux("resize-window -x 30");
  await terminal.shows(" …");
  await terminal.tmux("resize-window -x 70");
  await terminal.tmux("send-keys C-c");
  const screen = await terminal.shows("(interrupted)");
  includes(screen, "hello");
  lacks(screen, "█", "░", "…");
  assertEquals(await terminal.tmux("display -p '#{cursor_flag}'"), "1\n");
}, { needs: ["tmux"] });

test("on a terminal delete asks, and an interactive step reads the keyboard", async (p) => {
  p.build(ts`sh‹touch #{output("o")}›; sh‹printf 'name? '; read name; echo "hi $name"›.interactive().after("o");`);
  await using terminal = await openTerminal(p);
  await terminal.type("$FLOW run");
  await terminal.shows("name?");
  await terminal.type("ada");
  includes(await terminal.shows("2 ran"), "name? ada\nhi ada");
  p.write({ o: "edited" });
  for (const [answer, outcome] of [["n", "nothing was deleted"], ["y", "deleted  build:o"]]) {
    await terminal.type(`clear; $FLOW delete; echo ended ${answer}`);
    await until(async () => (await terminal.screen()).trimEnd().endsWith("[y/N]"));
    await terminal.type(answer);
    includes(await terminal.shows(`\nended ${answer}`), outcome);
    assertEquals(p.has("o"), answer === "n");
  }
}, { needs: ["tmux"] });

const SHELLS = {
  bash: ["bash --norc", "source <(flow completions bash)"],
  zsh: ["zsh -f", "autoload compinit; compinit -uD; source <(flow completions zsh)"],
  fish: ["fish --no-config --private", "set fish_autosuggestion_enabled 0; flow completions fish | source"],
};

for (const [name, [shell, load]] of Object.entries(SHELLS)) {
  test(`${name} completes commands, flags, targets, steps and parameters`, async (p) => {
    p.buildfile(
      ts`export const package_it = graph(() => sh‹true #{param("release", false) && "-r"}›.alias("archive"));`,
    );
    await p.shell('mkdir bin; ln -s "$FLOW" bin/flow');
    // Without a history file, which a closing shell would write while its folder is being removed.
    p.env = { PATH: `${p.path("bin")}:${(await p.shell("echo $PATH")).trim()}`, HOME: p.home, HISTFILE: "" };
    await using terminal = await openTerminal(p, shell);
    await terminal.type(`${load}; touch loaded`);
    await until(() => p.has("loaded"));
    let line = "";
    for (
      const [typed, completed] of [
        ["flow ru", "flow run "],
        ["--keep", "--keep-going "],
        ["pack", "package_it "],
        ["package_it:a", "package_it:archive "],
        ["-f buildf", "-f buildfile.ts "],
        ["rel", "release="],
      ]
    ) {
      await terminal.tmux(`send-keys -- '${typed}' Tab`);
      line += completed;
      await until(
        async () => (await terminal.tmux("capture-pane -pJ")).replace(/\s/g, "").includes(line.replace(/\s/g, "")),
        line,
      );
    }
  }, { needs: ["tmux", name] });
}
