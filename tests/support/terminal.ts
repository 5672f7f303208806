// A real terminal for a test: tmux, with a shell in it.
import { until } from "./processes.ts";

export async function openTerminal(p, shell = "sh") {
  const tmux = (line) => p.shell(`tmux -u -S ../tmux ${line}`, { env: { LANG: "C.UTF-8" } });
  await tmux(`-f /dev/null new-session -d -x 70 -y 20 ${shell}`);
  const screen = () => tmux("capture-pane -p -S -100");
  return {
    tmux,
    screen,
    /** The screen with its escape codes. */
    colors: () => tmux("capture-pane -peJ -S -100"),
    type: (text) => tmux(`send-keys '${text}' Enter`),
    async shows(text) {
      let last;
      await until(async () => (last = await screen()).includes(text), () => `${text} in:\n${last}`);
      return last;
    },
    [Symbol.asyncDispose]: () => tmux("kill-server"),
  };
}
